#include "dingo/solvers/eigenpairs.h"

#include <ATen/ATen.h>

#include <vector>

namespace dingo {
namespace {

Eigenpairs by_decomposition(const at::Tensor& matrices, std::int64_t count) {
  const auto [values, vectors] = at::linalg_eigh(matrices);
  const at::Tensor largest = std::get<1>(values.abs().topk(count));
  return {values.gather(1, largest), vectors.mT().take_along_dim(largest.unsqueeze(2), 1)};
}

at::Tensor unit_rows(const at::Tensor& rows) {
  return rows / at::linalg_vector_norm(rows, 2, {2}, true).clamp_min(1e-300);
}

}  // namespace

Eigenpairs leading_eigenpairs(const std::function<at::Tensor(const at::Tensor&)>& times,
                              const at::Tensor& like, std::int64_t count, double tolerance) {
  const std::int64_t n = like.size(1);
  const at::Tensor squares = at::arange(1, n + 1, like.options().dtype(at::kDouble)).square();
  const auto scattered = [&](std::int64_t k) {
    return (squares * (0.7 + static_cast<double>(k))).sin();
  };
  at::Tensor next = scattered(0).expand({like.size(0), 1, n});
  at::Tensor basis = next.new_empty({like.size(0), 0, n});
  at::Tensor products = basis;
  for (std::int64_t steps = 1;; ++steps) {
    for (int sweep = 0; sweep < 2; ++sweep) {
      next = unit_rows(steps > 1 ? next - next.bmm(basis.mT()).bmm(basis) : next);
    }
    const at::Tensor product = times(next.squeeze(1)).to(at::kDouble).nan_to_num().unsqueeze(1);
    basis = at::cat({basis, next}, 1);
    products = at::cat({products, product}, 1);
    if (steps == n || (steps >= 2 * count + 6 && steps % 4 == 0)) {
      const auto [values, weights] = by_decomposition(basis.bmm(products.mT()), count);
      const at::Tensor vectors = weights.bmm(basis);
      const at::Tensor residuals =
          at::linalg_vector_norm(weights.bmm(products) - values.unsqueeze(2) * vectors, 2, {2});
      if (steps == n || residuals.le(tolerance * values.slice(1, 0, 1).abs()).all().item<bool>()) {
        return {values, vectors};
      }
    }
    // The small addition gives a new direction once the Krylov space is exhausted.
    next = unit_rows(product).add(scattered(steps), 1e-13);
  }
}

Eigenpairs leading_eigenpairs(const at::Tensor& matrices, std::int64_t count) {
  const at::Tensor wide = matrices.to(at::kDouble);
  if (wide.size(1) <= 64 + 12 * count) {
    return by_decomposition(wide, count);
  }
  const auto times = [&](const at::Tensor& rows) { return rows.unsqueeze(1).bmm(wide).squeeze(1); };
  return leading_eigenpairs(times, wide.select(1, 0), count, 1e-8);
}

}  // namespace dingo
