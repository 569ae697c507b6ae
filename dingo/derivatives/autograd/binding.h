#pragma once

#include <ATen/core/Tensor.h>

#include <condition_variable>
#include <cstdint>
#include <mutex>
#include <vector>

namespace dingo {

/// Points a model's parameters at some weights for a while. Writing into them instead would
/// invalidate the graphs kept for another point, and would change a model that other runs share.
/// Meanwhile LibTorch avoids the fused kernels that have no second derivative.
///
/// Any number of threads may hold the same weights; one that wants others waits for them.
class Binding {
 public:
  explicit Binding(std::vector<at::Tensor> parameters) : parameters_(std::move(parameters)) {}

  const std::vector<at::Tensor>& parameters() const { return parameters_; }
  /// It is off by default: cuDNN's recurrent layers have no backward pass in evaluation mode, and
  /// never a second one. Not to be called during a Hold.
  void allow_cudnn(bool allowed) { cudnn_ = allowed; }

  class Hold {
   public:
    Hold(Binding& binding, const at::Tensor& w) : binding_(&binding) { binding.acquire(w); }
    Hold(const Hold&) = delete;
    Hold& operator=(const Hold&) = delete;
    ~Hold() { binding_->release(); }

   private:
    Binding* binding_;
  };

 private:
  void acquire(const at::Tensor& w);
  void release();

  std::vector<at::Tensor> parameters_;
  std::vector<at::Tensor> originals_;
  bool cudnn_ = false;
  at::Tensor bound_;
  std::int64_t holders_ = 0;
  std::mutex mutex_;
  std::condition_variable released_;
};

}  // namespace dingo
