#include "dingo/derivatives/autograd/binding.h"

#include <ATen/ATen.h>

#include "dingo/core/shared_setting.h"
#include "dingo/models/flatten.h"

namespace dingo {
namespace {

/// Turns one of LibTorch's switches off for as long as it lives.
template <auto Get, auto Set>
class SwitchedOff {
 public:
  SwitchedOff() { (at::globalContext().*Set)(false); }
  SwitchedOff(const SwitchedOff&) = delete;
  SwitchedOff& operator=(const SwitchedOff&) = delete;
  ~SwitchedOff() { (at::globalContext().*Set)(found_); }

 private:
  bool found_ = (at::globalContext().*Get)();
};

struct NoFusedAttention {
  SwitchedOff<&at::Context::userEnabledFlashSDP, &at::Context::setSDPUseFlash> flash;
  SwitchedOff<&at::Context::userEnabledMemEfficientSDP, &at::Context::setSDPUseMemEfficient> lean;
  SwitchedOff<&at::Context::userEnabledCuDNNSDP, &at::Context::setSDPUseCuDNN> cudnn;
};
using NoCudnn = SwitchedOff<&at::Context::userEnabledCuDNN, &at::Context::setUserEnabledCuDNN>;

SharedSetting<NoFusedAttention> no_fused_attention;
SharedSetting<NoCudnn> no_cudnn;

}  // namespace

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
    no_fused_attention.enter();
    if (!cudnn_) {
      no_cudnn.enter();
    }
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
  no_fused_attention.leave();
  if (!cudnn_) {
    no_cudnn.leave();
  }
  released_.notify_all();
}

}  // namespace dingo
