#include "dingo/models/flatten.h"

#include <ATen/ATen.h>

#include "dingo/core/error.h"

namespace dingo {

at::Tensor joined(const std::vector<at::Tensor>& parts) {
  std::vector<at::Tensor> flat;
  flat.reserve(parts.size());
  for (const at::Tensor& part : parts) {
    flat.push_back(part.reshape({-1}));
  }
  return at::cat(flat);
}

std::vector<at::Tensor> split_like(const at::Tensor& vector, const std::vector<at::Tensor>& parts) {
  std::int64_t total = 0;
  for (const at::Tensor& part : parts) {
    total += part.numel();
  }
  if (total != vector.numel()) {
    throw InputError(text("the model has ", total, " weights, but was given ", vector.numel()));
  }
  std::vector<at::Tensor> views;
  views.reserve(parts.size());
  std::int64_t begin = 0;
  for (const at::Tensor& part : parts) {
    views.push_back(vector.narrow(0, begin, part.numel()).view(part.sizes()));
    begin += part.numel();
  }
  return views;
}

}  // namespace dingo
