#include "dingo/derivatives/tuned/gram_factors.h"

#include <ATen/ATen.h>

#include "dingo/derivatives/row_space_limits.h"

namespace dingo::tuned {
namespace {

std::int64_t padded_width(std::int64_t rows) {
  return (rows + Design::triangle_step - 1) / Design::triangle_step * Design::triangle_step;
}

}  // namespace

bool row_space_pays(std::int64_t rows, std::int64_t features) {
  return 4 * rows <= features;
}

std::optional<GramFactors> factor_gram(const at::Tensor& rows, const Design& x,
                                       at::ScalarType dtype) {
  const at::Tensor wide = rows.to(at::kDouble);
  const at::Tensor gram = at::mm(wide, wide.t()).mul_(x.scale * x.scale).add_(x.intercept ? 1 : 0);
  const auto [lower, failure] = at::linalg_cholesky_ex(gram);
  if (failure.item<int>() != 0) {
    return std::nullopt;
  }
  const std::int64_t s = rows.size(0);
  const at::Tensor inverse = at::linalg_solve_triangular(lower, at::eye(s, gram.options()), false);
  const double growth = inverse.square().mv(gram.diagonal()).max().sqrt().item<double>();
  if (!(growth < most_coordinate_growth(dtype))) {
    return std::nullopt;
  }
  const auto pad = [&](const at::Tensor& matrix) {
    return at::constant_pad_nd(matrix.contiguous(), {0, padded_width(s) - s}).contiguous();
  };
  return GramFactors{pad(lower), pad(inverse)};
}

}  // namespace dingo::tuned
