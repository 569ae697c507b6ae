#include "dingo/libtorch/tape.h"

#include <ATen/ATen.h>
#include <ATen/core/LegacyTypeDispatch.h>

#include <algorithm>
#include <iterator>
#include <ranges>
#include <unordered_map>
#include <unordered_set>
#include <utility>

#include "dingo/core/error.h"

// What depends on the argument is followed by memory and not by tensor, since an operation in place
// changes all the views of its memory.

namespace dingo {
namespace {

using Memory = const void*;
using Values = std::vector<c10::IValue>;

/// Which memory a call touches.
struct Traffic {
  explicit Traffic(const RecordedCall& call)
      : reads(tensors_in(call.inputs)), gives(tensors_in(call.outputs)), writes(written_by(call)) {}

  std::vector<at::Tensor> reads;
  std::vector<at::Tensor> gives;
  std::vector<at::Tensor> writes;
  bool live = false;  ///< Whether it must run for each argument.
};

/// Marks the live calls and returns the memory that varies. A call that made such memory is live
/// too, although it came before anything that varies, so this repeats until nothing changes.
std::unordered_set<Memory> follow(std::vector<Traffic>& calls, const at::Tensor& v) {
  std::unordered_set<Memory> varying{memory_of(v)};
  const auto varies = [&](const at::Tensor& tensor) { return varying.contains(memory_of(tensor)); };
  for (bool changed = true; std::exchange(changed, false);) {
    for (Traffic& call : calls) {
      if (!call.live &&
          (std::ranges::any_of(call.reads, varies) || std::ranges::any_of(call.gives, varies))) {
        call.live = changed = true;
        for (const auto* made : {&call.gives, &call.writes}) {
          std::ranges::transform(*made, std::inserter(varying, varying.end()), memory_of);
        }
      }
    }
  }
  return varying;
}

std::int64_t version_of(const at::Tensor& tensor) {
  return tensor.is_inference() ? 0 : tensor._version();
}

bool gives_only_tensors(const RecordedCall& call) {
  return call.outputs.size() == call.op.schema().returns().size() &&
         std::ranges::all_of(call.outputs, [](const c10::IValue& value) {
           return value.isTensor() || value.isTensorList();
         });
}

}  // namespace

std::optional<Tape> Tape::record(const Function& function, const at::Tensor& v,
                                 at::Tensor& result) {
  const at::Tensor argument = v.clone();
  Tape tape;
  if (const auto calls = record_calls([&] { result = function(argument); });
      !calls || !tape.compile(*calls, argument, result)) {
    return std::nullopt;
  }
  // Anything that was wrongly taken for a constant would not double.
  at::Tensor gap;
  try {
    gap = tape(2 * v) - 2 * result;
  } catch (const std::exception&) {
    return std::nullopt;  // An operation may exist only above autograd.
  }
  return gap.abs().max().item<double>() <= 1e-20 * result.abs().max().item<double>()
             ? std::optional(std::move(tape))
             : std::nullopt;
}

bool Tape::compile(const std::vector<RecordedCall>& calls, const at::Tensor& v,
                   const at::Tensor& result) {
  std::vector<Traffic> traffic(calls.begin(), calls.end());
  const std::unordered_set<Memory> varying = follow(traffic, v);
  std::unordered_map<const void*, int> slots{{v.unsafeGetTensorImpl(), 0}};
  std::unordered_set<Memory> constants;
  bool sound = !varying.contains(nullptr);
  for (std::size_t k = 0; k < calls.size() && sound; ++k) {
    sound = std::ranges::none_of(traffic[k].writes, [&](const at::Tensor& tensor) {
      return constants.contains(memory_of(tensor)) || memory_of(tensor) == memory_of(v);
    });
    if (!traffic[k].live) {
      continue;
    }
    sound = sound && gives_only_tensors(calls[k]);
    Step step{calls[k].op, calls[k].inputs, {}, {}, {}};
    for (c10::IValue& input : step.inputs) {
      change_tensors(input, [&](const at::Tensor& tensor) {
        if (const auto found = slots.find(tensor.unsafeGetTensorImpl()); found != slots.end()) {
          step.input_slots.push_back(found->second);
          return at::empty({0});
        }
        step.input_slots.push_back(none);
        sound = sound && !varying.contains(memory_of(tensor));
        constants.insert(memory_of(tensor));
        // A parameter will be pointed at other weights. This copy shares its version.
        return constants_.emplace_back(tensor.tensor_data(), version_of(tensor)).first;
      });
    }
    for (const at::Tensor& tensor : traffic[k].gives) {
      step.output_slots.push_back(slots[tensor.unsafeGetTensorImpl()] = slots_++);
    }
    steps_.push_back(std::move(step));
  }
  const auto found = slots.find(result.unsafeGetTensorImpl());
  if (!sound || found == slots.end()) {
    return false;
  }
  result_ = found->second;
  plan_expiry();
  return true;
}

void Tape::plan_expiry() {
  std::unordered_set<int> needed{none, result_};
  for (Step& step : std::views::reverse(steps_)) {
    for (const auto* used : {&step.output_slots, &step.input_slots}) {
      std::ranges::copy_if(*used, std::back_inserter(step.expiring),
                           [&](int slot) { return needed.insert(slot).second; });
    }
  }
}

at::Tensor Tape::operator()(const at::Tensor& v) const {
  const at::AutoDispatchBelowADInplaceOrView no_autograd;
  const at::NoGradGuard no_grad;
  std::vector<at::Tensor> slots(slots_);
  slots[0] = v.clone();  // An operation may have been recorded with an offset into it.
  Values stack;
  for (const Step& step : steps_) {
    stack = step.inputs;
    auto slot = step.input_slots.begin();
    for (c10::IValue& input : stack) {
      change_tensors(input, [&](const at::Tensor& constant) {
        return *slot++ == none ? constant : slots[slot[-1]];
      });
    }
    step.op.callBoxed(stack);
    slot = step.output_slots.begin();
    for (c10::IValue& output : stack) {
      change_tensors(output, [&](const at::Tensor& tensor) { return slots[*slot++] = tensor; });
    }
    for (const int done : step.expiring) {
      slots[done].reset();
    }
  }
  // Afterwards, since another thread's forward pass may have written meanwhile.
  for (const auto& [constant, version] : constants_) {
    if (version_of(constant) != version) {
      throw InputError(text("a tensor of shape ", constant.sizes(),
                            " that the model's derivatives need was changed in place by a later "
                            "forward pass. Let the model make a new tensor each time, and not "
                            "write into a buffer"));
    }
  }
  return slots[result_];
}

}  // namespace dingo
