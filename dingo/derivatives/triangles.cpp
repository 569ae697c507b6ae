// These are loops, since LibTorch's own operations on triangles wake all its threads for any size.

#include "dingo/derivatives/triangles.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>

namespace dingo {
namespace {

at::Tensor from_triangle(const at::Tensor& triangle, bool symmetric) {
  constexpr std::int64_t tile = 32;
  const auto size = static_cast<std::int64_t>(std::sqrt(2 * triangle.numel()));
  const at::Tensor host = triangle.to(at::kCPU, at::kDouble).contiguous();
  const at::Tensor matrix = host.new_empty({size, size});
  const double* from = host.const_data_ptr<double>();
  double* to = matrix.mutable_data_ptr<double>();
  for (std::int64_t first = 0; first < size; first += tile) {
    for (std::int64_t i = first; i < size; ++i) {
      for (std::int64_t j = first; j <= std::min(i, first + tile - 1); ++j) {
        const double entry = from[i * (i + 1) / 2 + j];
        to[i * size + j] = symmetric ? entry : 0;
        to[j * size + i] = entry;
      }
    }
  }
  return matrix.to(triangle.options());
}

}  // namespace

at::Tensor lower_triangle(const at::Tensor& matrices) {
  const std::int64_t size = matrices.size(-1);
  if (!matrices.is_cpu() || matrices.dim() > 2 || matrices.scalar_type() != at::kDouble) {
    const at::Tensor places = at::tril_indices(size, size, 0, matrices.options().dtype(at::kLong));
    return matrices.flatten(-2).index_select(-1, places[1].add(places[0], size));
  }
  const at::Tensor triangle = matrices.new_empty({size * (size + 1) / 2});
  const auto from = matrices.accessor<double, 2>();
  double* to = triangle.mutable_data_ptr<double>();
  for (std::int64_t i = 0; i < size; ++i) {
    for (std::int64_t j = 0; j <= i; ++j) {
      *to++ = from[i][j];
    }
  }
  return triangle;
}

at::Tensor symmetric_from(const at::Tensor& triangle) {
  return from_triangle(triangle, true);
}

at::Tensor upper_from(const at::Tensor& triangle) {
  return from_triangle(triangle, false);
}

}  // namespace dingo
