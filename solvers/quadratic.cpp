#include "dingo/solvers/quadratic.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "dingo/solvers/numbers.h"

namespace dingo {
namespace {

/// (R'R)^-1 column. On a few weights LAPACK takes far longer to wake its threads than to solve.
at::Tensor solve_with_factor(const at::Tensor& column, const at::Tensor& upper) {
  const std::int64_t n = upper.size(0);
  if (n > 64 || !upper.is_cpu()) {
    return at::cholesky_solve(column, upper, /*upper=*/true);
  }
  const at::Tensor solved = column.clone(at::MemoryFormat::Contiguous);
  double* x = solved.mutable_data_ptr<double>();
  const auto r = upper.accessor<double, 2>();
  for (std::int64_t i = 0; i < n; ++i) {
    for (std::int64_t k = 0; k < i; ++k) {
      x[i] -= r[k][i] * x[k];
    }
    x[i] /= r[i][i];
  }
  for (std::int64_t i = n - 1; i >= 0; --i) {
    x[i] /= r[i][i];
    for (std::int64_t k = 0; k < i; ++k) {
      x[k] -= r[k][i] * x[i];
    }
  }
  return solved;
}

/// Keeps the factorisation for the last set of free weights.
class Factorised : public Quadratic {
 public:
  Factorised(at::Tensor matrix, at::Tensor shift)
      : matrix_(std::move(matrix)), shift_(std::move(shift)) {}

  at::Tensor solve(const at::Tensor& b, const at::Tensor& free) final {
    if (!std::exchange(factorised_, true) || !free.is_same(free_)) {
      free_ = free;
      places_ = free.defined() ? free.nonzero().flatten() : free;
      definite_ = factorise();
    }
    const at::Tensor x = definite_ ? substitute(picked(b, 0).unsqueeze(1)).flatten() : at::Tensor();
    return definite_ && free.defined() ? at::zeros_like(b).index_copy_(0, places_, x) : x;
  }

 protected:
  /// False if the matrix is not positive definite.
  virtual bool factorise() = 0;
  virtual at::Tensor substitute(const at::Tensor& column) const {
    return solve_with_factor(column, upper_);
  }

  /// The free weights' entries.
  at::Tensor picked(const at::Tensor& all, std::int64_t dim) const {
    return places_.defined() ? all.index_select(dim, places_) : all;
  }
  /// Overwrites a symmetric matrix.
  bool take_cholesky(const at::Tensor& symmetric) {
    at::Tensor failure = at::empty({}, symmetric.options().dtype(at::kInt));
    upper_ = symmetric.t();
    at::linalg_cholesky_ex_out(upper_, failure, upper_, /*upper=*/true);
    return failure.item<int>() == 0;
  }

  at::Tensor matrix_;
  at::Tensor shift_;
  at::Tensor upper_;

 private:
  at::Tensor free_;
  at::Tensor places_;
  bool factorised_ = false;
  bool definite_ = false;
};

class WholeMatrix final : public Factorised {
 public:
  using Factorised::Factorised;
  at::Tensor times(const at::Tensor& v) override { return at::addmv(shift_ * v, matrix_, v); }

 private:
  bool factorise() override {
    const at::Tensor part = picked(picked(matrix_, 0), 1).clone(at::MemoryFormat::Contiguous);
    part.diagonal().add_(picked(shift_, 0));
    return take_cholesky(part);
  }
};

class SquareFactor : public Factorised {
 public:
  using Factorised::Factorised;
  at::Tensor times(const at::Tensor& v) final {
    return at::addmv(shift_ * v, matrix_.t(), matrix_.mv(v));
  }

 private:
  bool factorise() override {
    const at::Tensor stacked = at::cat({picked(matrix_, 1), picked(shift_, 0).sqrt().diag()});
    upper_ = std::get<0>(at::geqrf(stacked)).narrow(0, 0, stacked.size(1));
    return true;
  }
};

/// By the Woodbury identity, in variables for which the shift is the identity.
class WideFactor final : public SquareFactor {
 public:
  using SquareFactor::SquareFactor;

 private:
  bool factorise() override {
    scale_ = picked(shift_, 0).rsqrt().unsqueeze(1);
    scaled_ = picked(matrix_, 1) * scale_.t();
    const at::Tensor kernel = scaled_.mm(scaled_.t());
    kernel.diagonal().add_(1);
    return take_cholesky(kernel);
  }
  at::Tensor substitute(const at::Tensor& column) const override {
    const at::Tensor b = column * scale_;
    return b.addmm(scaled_.t(), Factorised::substitute(scaled_.mm(b)), 1, -1).mul_(scale_);
  }

  at::Tensor scale_;
  at::Tensor scaled_;
};

}  // namespace

std::unique_ptr<Quadratic> matrix_quadratic(const at::Tensor& h, const at::Tensor& shift) {
  return std::make_unique<WholeMatrix>(h, shift);
}

std::unique_ptr<Quadratic> factor_quadratic(const at::Tensor& f, const at::Tensor& shift) {
  if (f.size(0) < f.size(1)) {
    return std::make_unique<WideFactor>(f, shift);
  }
  return std::make_unique<SquareFactor>(f, shift);
}

at::Tensor unit_scaling(const at::Tensor& hessian) {
  std::vector<double> sizes = to_numbers(hessian.diagonal());
  double largest = 0;
  for (double& size : sizes) {
    size = std::abs(size);
    largest = std::max(largest, size);
  }
  for (double& size : sizes) {
    size = 1 / std::sqrt(size > 0 ? size : largest > 0 ? largest : 1);
  }
  return at::tensor(sizes, at::kDouble).to(hessian.options());
}

}  // namespace dingo
