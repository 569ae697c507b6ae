#include "dingo/methods/symmetric.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <vector>

#include "dingo/cluster/message.h"
#include "dingo/core/error.h"
#include "dingo/placement/gpu.h"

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

void require_room_for_hessian(const Problem& problem) {
  constexpr double copies = 8;
  const auto d = static_cast<double>(problem.start.numel());
  const double bytes = 8 * d * d;
  if (copies * bytes < 1e8) {
    return;
  }
  const double free = std::min(
      available_memory(), free_gpu_memory(problem.options.device).value_or(available_memory()));
  if (copies * bytes > free) {
    throw InputError(text("the Hessian of ", problem.start.numel(), " weights takes ",
                          size_text(bytes), ", and with working space ", size_text(copies * bytes),
                          ", but this rank has ", size_text(free),
                          " free. Use a method that forms no matrix, such as auto"));
  }
}

}  // namespace dingo
