// These are loops, since LibTorch's own operations on triangles wake all its threads for any size.

#include "dingo/derivatives/triangles.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <vector>

namespace dingo {
namespace {

void fill_square(const double* triangle, std::int64_t size, bool symmetric, double* square) {
  constexpr std::int64_t tile = 32;
  for (std::int64_t first = 0; first < size; first += tile) {
    for (std::int64_t i = first; i < size; ++i) {
      for (std::int64_t j = first; j <= std::min(i, first + tile - 1); ++j) {
        const double entry = triangle[i * (i + 1) / 2 + j];
        square[i * size + j] = symmetric ? entry : 0;
        square[j * size + i] = entry;
      }
    }
  }
}

at::Tensor from_triangle(const at::Tensor& triangles, bool symmetric) {
  const std::int64_t length = triangles.size(-1);
  const auto size = static_cast<std::int64_t>(std::sqrt(2 * length));
  if (!triangles.is_cpu()) {
    const at::Tensor i = at::arange(size, triangles.options().dtype(at::kLong));
    const at::Tensor places = (i.cumsum(0).unsqueeze(1) + i).tril_();
    const at::Tensor full = triangles.index_select(-1, at::maximum(places, places.t()).flatten())
                                .unflatten(-1, {size, size});
    return symmetric ? full : full.triu();
  }
  const at::Tensor wide = triangles.to(at::kDouble).contiguous();
  std::vector<std::int64_t> shape = wide.sizes().vec();
  shape.back() = size;
  shape.push_back(size);
  const at::Tensor squares = wide.new_empty(shape);
  for (std::int64_t k = 0; k * length < wide.numel(); ++k) {
    fill_square(wide.const_data_ptr<double>() + k * length, size, symmetric,
                squares.mutable_data_ptr<double>() + k * size * size);
  }
  return squares.to(triangles.scalar_type());
}

}  // namespace

at::Tensor lower_triangle(const at::Tensor& matrices) {
  const std::int64_t size = matrices.size(-1);
  if (!matrices.is_cpu() || matrices.numel() == 0) {
    const at::Tensor places = at::tril_indices(size, size, 0, matrices.options().dtype(at::kLong));
    return matrices.flatten(-2).index_select(-1, places[1].add(places[0], size));
  }
  std::vector<std::int64_t> shape = matrices.sizes().slice(0, matrices.dim() - 1).vec();
  shape.back() = size * (size + 1) / 2;
  const at::Tensor squares = matrices.contiguous();
  const at::Tensor triangles = squares.new_empty(shape);
  const std::int64_t width = squares.element_size();
  auto* to = static_cast<char*>(triangles.mutable_data_ptr());
  for (std::int64_t row = 0; row < squares.numel() / size; ++row) {
    to = std::copy_n(static_cast<const char*>(squares.const_data_ptr()) + row * size * width,
                     (row % size + 1) * width, to);
  }
  return triangles;
}

at::Tensor symmetric_from(const at::Tensor& triangle) {
  return from_triangle(triangle, true);
}

at::Tensor upper_from(const at::Tensor& triangle) {
  return from_triangle(triangle, false);
}

}  // namespace dingo
