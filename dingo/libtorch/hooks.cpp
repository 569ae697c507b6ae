#include "dingo/libtorch/hooks.h"

#include <ATen/CPUGeneratorImpl.h>
#include <ATen/Context.h>
#include <ATen/detail/CUDAHooksInterface.h>
#include <c10/core/impl/VirtualGuardImpl.h>

namespace dingo {

at::Generator host_generator(std::uint64_t seed) {
  return at::detail::createCPUGenerator(seed);
}

SeededGenerator::SeededGenerator(std::uint64_t seed, at::Device device)
    : generator_(at::globalContext().defaultGenerator(device.is_cuda() ? device : at::kCPU)),
      before_(generator_.get_state()) {
  generator_.set_current_seed(seed);
  seeded_ = generator_.get_state();
}

int cuda_runtime_version() {
  const at::CUDAHooksInterface& hooks = at::detail::getCUDAHooks();
  return hooks.hasCUDART() ? static_cast<int>(hooks.versionCUDART()) : 0;
}

void make_current(at::Device gpu) {
  c10::impl::VirtualGuardImpl(at::kCUDA).setDevice(gpu);
}

void lend_data(const at::Tensor& parameter, const at::Tensor& data, bool trained) {
  parameter.unsafeGetTensorImpl()->shallow_copy_from(data.getIntrusivePtr());
  parameter.set_requires_grad(trained);
}

}  // namespace dingo
