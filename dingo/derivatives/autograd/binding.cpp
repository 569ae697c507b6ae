#include "dingo/derivatives/autograd/binding.h"

#include <ATen/ATen.h>

#include "dingo/models/flatten.h"

namespace dingo {

void Binding::allow(const Kernels& kernels) {
  at::Context& context = at::globalContext();
  context.setSDPUseFlash(kernels[0]);
  context.setSDPUseMemEfficient(kernels[1]);
  context.setSDPUseCuDNN(kernels[2]);
  context.setUserEnabledCuDNN(kernels[3]);
}

void Binding::acquire(const at::Tensor& w) {
  std::unique_lock lock(mutex_);
  released_.wait(lock, [&] { return holders_ == 0 || bound_.is_same(w); });
  if (holders_ == 0) {
    const std::vector<at::Tensor> values = split_like(w, parameters_);
    for (std::size_t k = 0; k < parameters_.size(); ++k) {
      originals_.push_back(parameters_[k].detach());
      parameters_[k].set_data(values[k]);
    }
    bound_ = w;
    const at::Context& context = at::globalContext();
    original_kernels_ = {context.userEnabledFlashSDP(), context.userEnabledMemEfficientSDP(),
                         context.userEnabledCuDNNSDP(), context.userEnabledCuDNN()};
    allow({false, false, false, cudnn_ && original_kernels_[3]});
  }
  ++holders_;
}

void Binding::release() {
  const std::scoped_lock lock(mutex_);
  if (--holders_ > 0) {
    return;
  }
  for (std::size_t k = 0; k < originals_.size(); ++k) {
    parameters_[k].set_data(originals_[k]);
  }
  originals_.clear();
  bound_.reset();
  allow(original_kernels_);
  released_.notify_all();
}

}  // namespace dingo
