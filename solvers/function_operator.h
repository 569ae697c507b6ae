#pragma once

#include <functional>
#include <utility>

#include "dingo/solvers/linear_operator.h"

namespace dingo {

class FunctionOperator final : public LinearOperator {
 public:
  explicit FunctionOperator(std::function<at::Tensor(const at::Tensor&)> function)
      : function_(std::move(function)) {}
  void apply(const at::Tensor& x, const at::Tensor& y) override { y.copy_(function_(x)); }

 private:
  std::function<at::Tensor(const at::Tensor&)> function_;
};

}  // namespace dingo
