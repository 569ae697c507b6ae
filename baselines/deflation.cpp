#include "dingo/baselines/deflation.h"

#include <ATen/ATen.h>
#include <ATen/CPUGeneratorImpl.h>

#include <algorithm>

namespace dingo {

at::Tensor deflation_basis(const Cluster& cluster, const LinearShape& shape, std::int64_t count,
                           double shift, const at::TensorOptions& like) {
  constexpr std::int64_t oversampling = 8;
  const std::int64_t width = cluster.dimension() / shape.outputs;
  const at::Generator generator =
      at::detail::createCPUGenerator(cluster.random("deflation").next());
  const at::Tensor draws =
      at::randn({std::min(count + oversampling, width), width}, generator, at::kDouble);
  const at::Tensor range = cluster.gram_products_beside_driver(draws.to(like));
  const at::Tensor q = std::get<0>(at::linalg_qr(range.t().to(at::kDouble))).t().contiguous();
  // Nystrom's approximation, Y' (Q Y')^-1 Y for Y = Q (X'X / s + shift I), is sharper than Q's
  // span.
  const at::Tensor product = cluster.gram_products_beside_driver(q.to(like)).to(at::kDouble);
  const at::Tensor y = product + q * (shift + 1e-6 * product.norm() + 1e-100);
  if (!y.isfinite().all().item<bool>()) {
    return at::zeros({0, width}, like);
  }
  const at::Tensor root =
      at::linalg_solve_triangular(at::linalg_cholesky(q.mm(y.t())), y, /*upper=*/false);
  const auto [values, vectors] = at::linalg_eigh(root.mm(root.t()));
  const std::int64_t next = std::max<std::int64_t>(values.numel() - 1 - count, 0);
  const at::Tensor factors = ((1 - values[next] / values) / values).slice(0, next + 1).sqrt();
  return (vectors.slice(1, next + 1) * factors).t().mm(root).to(like);
}

at::Tensor deflated(const LinearShape& shape, const at::Tensor& basis, const at::Tensor& r) {
  const std::int64_t features = basis.size(1) - (shape.intercept ? 1 : 0);
  at::Tensor rows = r.slice(0, 0, shape.outputs * features).view({shape.outputs, features});
  if (shape.intercept) {
    rows = at::column_stack({rows, r.slice(0, shape.outputs * features)});
  }
  rows = rows.addmm(rows.mm(basis.t()), basis, 1, -1);
  return shape.intercept ? at::cat({rows.slice(1, 0, features).flatten(), rows.select(1, features)})
                         : rows.flatten();
}

}  // namespace dingo
