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
  bool with_graph = true;  ///< Whether autograd was on.
};

/// The operations that `body` asks for on this thread, without those within them. Empty if one of
/// them could not be called again.
std::optional<std::vector<RecordedCall>> record_calls(const std::function<void()>& body);

/// The same for a tensor and all its views; null if it has no memory of its own, as a sparse one.
inline const void* memory_of(const at::Tensor& tensor) {
  return tensor.has_storage() ? tensor.storage().unsafeGetStorageImpl() : nullptr;
}

/// Replaces each defined tensor, alone or in a list, by what `change` makes of it.
template <typename Change>
void change_tensors(c10::IValue& value, const Change& change) {
  if (value.isTensor() && value.toTensor().defined()) {
    value = change(value.toTensor());
  } else if (value.isTensorList() || value.isOptionalTensorList()) {
    c10::impl::GenericList list = value.toList().copy();
    for (std::size_t k = 0; k < list.size(); ++k) {
      c10::IValue item = list.get(k);
      change_tensors(item, change);
      list.set(k, std::move(item));
    }
    value = list;
  }
}

/// The defined tensors among the values, alone or in lists.
std::vector<at::Tensor> tensors_in(std::vector<c10::IValue> values);

/// Those that the call changes in place.
std::vector<at::Tensor> written_by(const RecordedCall& call);

}  // namespace dingo
