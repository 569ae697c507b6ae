#include "dingo/solvers/numbers.h"

namespace dingo {

std::vector<double> to_numbers(const at::Tensor& values) {
  const at::Tensor host = values.to(at::kCPU, at::kDouble).contiguous();
  return {host.const_data_ptr<double>(), host.const_data_ptr<double>() + host.numel()};
}

}  // namespace dingo
