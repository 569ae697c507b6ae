#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <vector>

namespace dingo {

/// The derivative J of some residuals by the parameters, through their graphs. The residuals count
/// as one flat vector. The parameters must keep the values at which those were computed.
class ResidualGraph {
 public:
  ResidualGraph(std::vector<at::Tensor> residuals, std::vector<at::Tensor> parameters)
      : residuals_(std::move(residuals)), parameters_(std::move(parameters)) {}

  /// Without their graphs.
  at::Tensor values() const;
  at::Tensor times(const at::Tensor& v);
  at::Tensor transposed_times(const at::Tensor& u) const;
  std::int64_t bytes() const;

  /// J by one backward pass for each residual of a row. Undefined if that fails, or if it is
  /// `tested` against an ordinary pass and found wrong.
  at::Tensor matrix_by_rows(bool tested) const;
  /// J by batched passes, one for each residual or for each weight. It serves any graph.
  at::Tensor matrix_by_passes();

  double constant = 0;  ///< What their loss has besides their squares.

 private:
  std::vector<at::Tensor> residuals_;
  std::vector<at::Tensor> parameters_;
  std::vector<at::Tensor> seeds_;
  std::vector<at::Tensor> pulled_;  ///< J' seeds, whose derivative by the seeds is J'.
};

}  // namespace dingo
