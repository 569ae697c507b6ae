#pragma once

#include "dingo/models/linear.h"

namespace dingo {

/// The sum of each row's terms, of which it has one for each output.
inline at::Tensor by_row(const at::Tensor& terms) {
  return terms.dim() > 1 ? terms.flatten(1).sum(1) : terms;
}

/// A linear model of numbers, with a term of the loss for each logit and its label.
class Regression : public LinearModel {
 public:
  static constexpr bool gives_way = true;

  Regression(const DataShape& shape, const LinearOptions& options)
      : LinearModel(shape, shape.outputs(), options) {}

  Targets targets() const final { return Targets::numbers; }
  at::Tensor loss(const at::Tensor& output, const at::Tensor& y) final {
    return by_row(terms(output.reshape_as(y).to(at::kDouble), y.to(at::kDouble)));
  }

 protected:
  /// `z` and `y` have one shape. They are float64, so that a line search near the optimum compares
  /// values and not their rounding errors.
  virtual at::Tensor terms(const at::Tensor& z, const at::Tensor& y) const = 0;
};

}  // namespace dingo
