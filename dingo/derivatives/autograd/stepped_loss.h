#pragma once

#include <ATen/core/Tensor.h>

#include <functional>
#include <vector>

#include "dingo/derivatives/chunks/block_loss.h"
#include "dingo/libtorch/program.h"

namespace dingo {

/// Any model's loss for several workers at once, each at its own point and on as many rows.
///
/// A block here has the workers as a further first dimension, and its rows have their natural
/// shape. Its weights are a factor on each row's loss or, if the model gives only a mean, a column
/// of factors on that. `points` is workers x d.
class SteppedLoss {
 public:
  SteppedLoss(Program program, const std::vector<at::Tensor>& parameters, bool by_row);

  /// Whether the model gives each row's loss.
  bool by_row() const { return by_row_; }
  /// In float64.
  at::Tensor values(const RowBlock& block, const at::Tensor& points) const;
  /// out = beta out + alpha gradients, where `out` may be `points`. Returns the values.
  at::Tensor add_gradients(const RowBlock& block, const at::Tensor& points, const at::Tensor& out,
                           double alpha, double beta) const;
  /// Multiplies each worker's vector by its Hessian.
  std::function<at::Tensor(const at::Tensor&)> hessians(const RowBlock& block,
                                                        const at::Tensor& points) const;

  std::int64_t least_rows = 2;  ///< In a block.

 private:
  /// Views of each worker's parameters.
  std::vector<at::Tensor> parts_of(const at::Tensor& vectors) const;
  std::vector<at::Tensor> leaves_of(const at::Tensor& points) const;
  at::Tensor run(const RowBlock& block, std::vector<at::Tensor> leaves,
                 const Program::Linear& linear = nullptr) const;

  Program program_;
  std::vector<std::vector<std::int64_t>> shapes_;
  bool by_row_;
};

}  // namespace dingo
