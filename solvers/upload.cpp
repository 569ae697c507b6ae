#include "dingo/solvers/upload.h"

#include <ATen/ATen.h>

namespace dingo {
namespace {

template <typename T>
at::Tensor upload_as(std::span<const T> values, at::ScalarType type, at::Device device) {
  const at::Tensor given = at::from_blob(const_cast<T*>(values.data()), {std::ssize(values)},
                                         c10::CppTypeToScalarType<T>::value);
  // CUDA copies in the background only from pinned memory, which LibTorch keeps until it has.
  const at::Tensor staged =
      at::empty(given.sizes(), at::dtype(type).pinned_memory(device.is_cuda())).copy_(given);
  return staged.to(device, type, /*non_blocking=*/true);
}

}  // namespace

at::Tensor upload(std::span<const double> values, const at::TensorOptions& options) {
  return upload_as(values, options.dtype().toScalarType(), options.device());
}

at::Tensor upload(std::span<const std::int64_t> values, at::Device device) {
  return upload_as(values, at::kLong, device);
}

}  // namespace dingo
