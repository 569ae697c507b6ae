#include "dingo/cluster/message.h"

#include <ATen/ATen.h>

#include <utility>

namespace dingo {

Message message(const std::vector<at::Tensor>& vectors, std::vector<double> numbers) {
  return {vectors.empty() ? at::Tensor() : at::vstack(vectors), std::move(numbers)};
}

}  // namespace dingo
