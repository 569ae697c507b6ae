#include "dingo/models/training.h"

#include <ATen/ATen.h>

#include <algorithm>

#include "dingo/models/flatten.h"

namespace dingo {
namespace {

template <typename Entries>
at::Tensor joined_on_host(const std::vector<at::Tensor>& buffers, const Entries& entries_of) {
  std::vector<at::Tensor> parts(buffers.size());
  std::ranges::transform(buffers, parts.begin(), entries_of);
  return parts.empty() ? at::empty({0}, at::kDouble) : joined(parts).cpu();
}

}  // namespace

void Training::write(const at::Tensor& statistics) const {
  const std::vector<at::Tensor> parts =
      split_like(buffers.empty() ? statistics : statistics.to(buffers[0].device()), buffers);
  for (std::size_t k = 0; k < parts.size(); ++k) {
    const at::Tensor values = buffers[k].is_floating_point() ? parts[k] : parts[k].round();
    buffers[k].set_data(values.to(buffers[k].options(), false, /*copy=*/true));
  }
}

at::Tensor Training::read() const {
  return joined_on_host(buffers,
                        [](const at::Tensor& buffer) { return buffer.detach().to(at::kDouble); });
}

at::Tensor Training::real_entries() const {
  return joined_on_host(buffers, [](const at::Tensor& buffer) {
    return at::full(buffer.sizes(), buffer.is_floating_point() ? 1 : 0, at::kDouble);
  });
}

}  // namespace dingo
