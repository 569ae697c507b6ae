#pragma once

#include <ATen/ATen.h>
#include <ATen/CPUGeneratorImpl.h>

#include <catch2/catch.hpp>
#include <cstdint>
#include <functional>
#include <utility>
#include <vector>

#include "dingo/solvers/batch.h"
#include "dingo/solvers/linear_operator.h"
#include "dingo/solvers/solver.h"

namespace dingo::test {

/// Where and how a solver runs. Problems are always posed in float64 on the CPU.
struct Backend {
  at::ScalarType type = at::kDouble;
  Primitives primitives = Primitives::automatic;
  at::Device device = at::kCPU;

  at::Tensor place(const at::Tensor& x) const { return x.to(device, type).contiguous(); }
  /// The first bound in float64 and the second in float32.
  double bound(double wide, double narrow) const { return type == at::kDouble ? wide : narrow; }
  /// Options that solve a small system as well as the type allows.
  SolverOptions exact() const { return {400, bound(1e-13, 1e-6)}; }
};

inline std::ostream& operator<<(std::ostream& stream, const Backend& backend) {
  return stream << backend.type << " on " << backend.device
                << (backend.primitives == Primitives::tensor ? " by tensor operations" : "");
}

/// Both precisions with both sets of primitives, and on a GPU if there is one.
inline Backend any_backend() {
  std::vector<Backend> backends;
  for (const auto type : {at::kDouble, at::kFloat}) {
    backends.push_back({type});
    backends.push_back({type, Primitives::tensor});
    if (at::hasCUDA()) {
      backends.push_back({type, Primitives::automatic, at::kCUDA});
    }
  }
  const Backend backend = GENERATE_COPY(from_range(backends));
  return backend;
}

class DenseOperator : public LinearOperator {
 public:
  explicit DenseOperator(at::Tensor matrix) : matrix_(std::move(matrix)) {}

  void apply(const at::Tensor& x, const at::Tensor& y) override {
    ++products;
    y.copy_(matrix_.mv(x));
  }
  void apply_transpose(const at::Tensor& x, const at::Tensor& y) override {
    ++products;
    y.copy_(matrix_.t().mv(x));
  }

  std::int64_t products = 0;

 private:
  at::Tensor matrix_;
};

class DenseBatch final : public batch::Operator {
 public:
  explicit DenseBatch(at::Tensor matrices)
      : products(matrices.size(0)), matrices_(std::move(matrices)) {}

  // A stopped system's product is NaN, which a solver must ignore.
  void apply(const at::Tensor& x, const at::Tensor& y, const batch::Each<bool>& running) override {
    y.copy_(matrices_.bmm(x.unsqueeze(2)).squeeze(2));
    for (std::size_t i = 0; i < running.size(); ++i) {
      running[i] ? static_cast<void>(++products[i]) : static_cast<void>(y[i].fill_(NAN));
    }
  }

  std::vector<std::int64_t> products;

 private:
  at::Tensor matrices_;
};

template <typename Report>
struct Solution : Report {
  at::Tensor x;
  std::int64_t products = 0;
  std::int64_t synchronisations = 0;
};

/// Runs `solver(a, b, x, workspace)`, with NaN in `x` and in the workspace to begin with.
template <typename Solver>
auto solve_on(const Backend& backend, const at::Tensor& a, const at::Tensor& b, Solver solver) {
  DenseOperator matrix(backend.place(a));
  const at::Tensor placed = backend.place(b);
  const at::Tensor x = at::full_like(placed, NAN);
  Workspace workspace(backend.primitives);
  for (std::size_t index = 0; index < 7; ++index) {
    workspace.vector(index, x).fill_(NAN);
  }
  const auto report = solver(matrix, placed, x, workspace);
  return Solution<std::remove_const_t<decltype(report)>>{
      report, x.to(at::kCPU, at::kDouble), matrix.products, workspace.synchronisations()};
}

inline at::Tensor values(at::ArrayRef<double> numbers) {
  return at::tensor(numbers, at::kDouble);
}

inline at::Tensor gaussian(at::IntArrayRef shape, std::uint64_t seed) {
  return at::randn(shape, at::detail::createCPUGenerator(seed), at::kDouble);
}

inline at::Tensor rotation(std::int64_t n, std::uint64_t seed) {
  return std::get<0>(at::linalg_qr(gaussian({n, n}, seed + 1000)));
}

/// The symmetric matrix with these eigenvalues and the columns of `rotation(n, seed)` for vectors.
inline at::Tensor with_spectrum(const at::Tensor& eigenvalues, std::uint64_t seed) {
  const at::Tensor q = rotation(eigenvalues.numel(), seed);
  const at::Tensor a = (q * eigenvalues).mm(q.t());
  return (a + a.t()) / 2;
}

inline double length(const at::Tensor& x) {
  return x.norm().item<double>();
}

inline double relative_error(const at::Tensor& x, const at::Tensor& expected) {
  return length(x - expected) / length(expected);
}

inline double true_residual(const at::Tensor& a, const at::Tensor& b, const at::Tensor& x) {
  return relative_error(a.mv(x), b);
}

inline at::Tensor pseudo_solution(const at::Tensor& a, const at::Tensor& b) {
  return at::linalg_pinv(a, 1e-12).mv(b);
}

}  // namespace dingo::test
