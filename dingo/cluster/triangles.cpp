#include "dingo/cluster/triangles.h"

#include <ATen/ATen.h>

#include <cmath>

namespace dingo {
namespace {

at::Tensor triangle_places(std::int64_t size, const at::Tensor& like) {
  const at::Tensor places = at::tril_indices(size, size, 0, like.options().dtype(at::kLong));
  return places[1].add(places[0], size);
}

}  // namespace

at::Tensor lower_triangle(const at::Tensor& matrices) {
  return matrices.flatten(-2).index_select(-1, triangle_places(matrices.size(-1), matrices));
}

at::Tensor symmetric_from(const at::Tensor& triangle) {
  const auto size = static_cast<std::int64_t>(std::sqrt(2 * triangle.numel()));
  const at::Tensor host = triangle.to(at::kCPU, at::kDouble).contiguous();
  const at::Tensor matrix = host.new_empty({size, size});
  const double* from = host.const_data_ptr<double>();
  double* to = matrix.mutable_data_ptr<double>();
  for (std::int64_t i = 0; i < size; ++i) {
    for (std::int64_t j = 0; j <= i; ++j) {
      to[i * size + j] = to[j * size + i] = *from++;
    }
  }
  return matrix.to(triangle.options());
}

}  // namespace dingo
