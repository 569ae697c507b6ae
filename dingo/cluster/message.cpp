#include "dingo/cluster/message.h"

#include <ATen/ATen.h>

#include <utility>

namespace dingo {

Message message(const std::vector<at::Tensor>& vectors, std::vector<double> numbers) {
  return {vectors.empty() ? at::Tensor() : at::vstack(vectors), std::move(numbers)};
}

std::vector<double> to_numbers(const at::Tensor& values) {
  const at::Tensor host = values.to(at::kCPU, at::kDouble).contiguous();
  return {host.const_data_ptr<double>(), host.const_data_ptr<double>() + host.numel()};
}

}  // namespace dingo
