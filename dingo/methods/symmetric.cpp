#include "dingo/methods/symmetric.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <vector>

#include "dingo/cluster/message.h"
#include "dingo/core/error.h"
#include "dingo/placement/gpu.h"

namespace dingo {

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
