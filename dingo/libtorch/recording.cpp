#include "dingo/libtorch/recording.h"

#include <ATen/record_function.h>

#include <c10/core/GradMode.h>
#include <memory>
#include <utility>

namespace dingo {
namespace {

class CallRecorder {
 public:
  CallRecorder()
      : outer_(std::exchange(current, this)),
        handle_(at::addThreadLocalCallback(at::RecordFunctionCallback(enter, leave)
                                               .needsInputs(true)
                                               .needsOutputs(true)
                                               .scopes({at::RecordScope::FUNCTION}))) {}
  CallRecorder(const CallRecorder&) = delete;
  CallRecorder& operator=(const CallRecorder&) = delete;
  ~CallRecorder() {
    at::removeCallback(handle_);
    current = outer_;
  }

  std::optional<std::vector<RecordedCall>> take() { return std::move(calls_); }

 private:
  /// Marks an operation that is open. Autograd's engine announces its nodes in the same way.
  struct Open : at::ObserverContext {};

  static std::unique_ptr<at::ObserverContext> enter(const at::RecordFunction& function) {
    const std::optional<c10::OperatorName> name = function.operator_name();
    if (current == nullptr || !name) {
      return nullptr;
    }
    if (current->depth_++ == 0 && current->calls_) {
      const auto op = c10::Dispatcher::singleton().findSchema(*name);
      if (op && op->schema().arguments().size() == function.inputs().size()) {
        current->calls_->push_back(
            {*op,
             std::vector<c10::IValue>(function.inputs().begin(), function.inputs().end()),
             {},
             c10::GradMode::is_enabled()});
      } else {
        current->calls_.reset();
      }
    }
    return std::make_unique<Open>();
  }

  static void leave(const at::RecordFunction& function, at::ObserverContext* open) {
    if (open != nullptr && --current->depth_ == 0 && current->calls_) {
      current->calls_->back().outputs = function.outputs();
    }
  }

  static inline thread_local CallRecorder* current = nullptr;

  CallRecorder* outer_;
  at::CallbackHandle handle_;
  int depth_ = 0;
  std::optional<std::vector<RecordedCall>> calls_{std::in_place};
};

}  // namespace

std::optional<std::vector<RecordedCall>> record_calls(const std::function<void()>& body) {
  CallRecorder recorder;
  body();
  return recorder.take();
}

std::vector<at::Tensor> tensors_in(std::vector<c10::IValue> values) {
  std::vector<at::Tensor> tensors;
  for (c10::IValue& value : values) {
    change_tensors(value, [&](const at::Tensor& tensor) { return tensors.emplace_back(tensor); });
  }
  return tensors;
}

std::vector<at::Tensor> written_by(const RecordedCall& call) {
  std::vector<c10::IValue> written;
  for (std::size_t k = 0; k < call.inputs.size(); ++k) {
    if (const c10::AliasInfo* alias = call.op.schema().arguments()[k].alias_info();
        alias != nullptr && alias->isWrite()) {
      written.push_back(call.inputs[k]);
    }
  }
  return tensors_in(std::move(written));
}

}  // namespace dingo
