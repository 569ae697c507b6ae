#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <functional>
#include <vector>

#include "dingo/derivatives/kronecker/factor_layout.h"
#include "dingo/derivatives/kronecker/row_noise.h"

namespace dingo {

struct LayerUse;

/// Adds up Kronecker factors over batches of rows, with one product for each factor and batch. A is
/// the sum of a a' over a layer's inputs, and G that of s s' over the slopes at its outputs; see
/// `curvature_slopes`. The Gauss-Newton matrix of the layer is then about G x A / count.
class FactorSums {
 public:
  /// The `parameters` must be views of `w`. A convolution is read at up to so many `positions` of
  /// each image. Without `fixed`, the factors of fixed inputs are left out.
  FactorSums(const FactorLayout& layout, std::vector<at::Tensor> parameters, at::Tensor w,
             std::int64_t positions, bool fixed);

  /// For `weight` times a batch's summed loss. Its inputs count `share` times.
  void add(const std::function<at::Tensor()>& loss, RowNoise noise, double weight, double share);

  /// As the layout has them.
  at::Tensor vector() const;
  /// For each layer, of its inputs.
  const std::vector<double>& counts() const { return counts_; }

 private:
  struct Sums {
    at::Tensor a;  ///< Undefined if it is left out.
    at::Tensor g;
  };
  void add_use(std::size_t k, const LayerUse& use, const at::Tensor& slope, RowNoise& noise,
               double weight, double share);

  const FactorLayout* layout_;
  std::vector<at::Tensor> parameters_;
  at::Tensor w_;
  std::int64_t positions_;
  bool fixed_;
  std::vector<Sums> sums_;
  std::vector<double> counts_;
  at::Tensor slopes_;
};

}  // namespace dingo
