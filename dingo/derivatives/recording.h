#pragma once

#include <ATen/core/dispatch/Dispatcher.h>
#include <ATen/core/ivalue.h>

#include <functional>
#include <optional>
#include <vector>

namespace dingo {

/// One call through LibTorch's dispatcher. Its tensors are the very ones that it took and gave.
struct RecordedCall {
  c10::OperatorHandle op;
  std::vector<c10::IValue> inputs;
  std::vector<c10::IValue> outputs;
};

/// The operations that `body` asks for on this thread, without those within them. Empty if one of
/// them could not be called again.
std::optional<std::vector<RecordedCall>> record_calls(const std::function<void()>& body);

}  // namespace dingo
