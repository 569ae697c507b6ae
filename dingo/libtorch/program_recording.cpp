// From two recordings of a function to one list of steps.

#include <ATen/ATen.h>
#include <ATen/ScalarOps.h>

#include <algorithm>
#include <cmath>
#include <set>
#include <unordered_map>

#include "dingo/core/error.h"
#include "dingo/libtorch/program.h"

namespace dingo {
namespace {

using Unrecordable = Program::Unrecordable;

bool is_named(const RecordedCall& call, const std::set<std::string>& names) {
  return names.contains(call.op.schema().name());
}

/// The value for so many rows, from those for the two recordings.
std::int64_t grown(std::int64_t fewer, std::int64_t more, std::int64_t rows) {
  return more + (more - fewer) * (rows - Program::recorded_rows);
}

[[noreturn]] void refuse_sizes(const RecordedCall& call) {
  throw Unrecordable(
      text("an argument of ", call.op.schema().name(), " changes with the rows, and is no size"));
}

struct Recording {
  std::vector<at::Tensor> inputs;
  std::vector<RecordedCall> calls = {};
  at::Tensor output = {};
};

Recording recording_of(const Program::Function& function, const at::Tensor& x,
                       const at::Tensor& targets, const std::vector<at::Tensor>& parameters,
                       std::int64_t rows) {
  Recording made{parameters};
  made.inputs.insert(made.inputs.end(),
                     {x.slice(0, 0, rows).clone(), targets.slice(0, 0, rows).clone()});
  const at::AutoGradMode graph(true);
  const auto calls =
      record_calls([&] { made.output = function(made.inputs.end()[-2], made.inputs.back()); });
  if (!calls || !made.output.defined()) {
    throw Unrecordable("one of its operations cannot be repeated");
  }
  made.calls = *calls;
  return made;
}

}  // namespace

class Program::Recorder {
 public:
  Recorder(const Recording& more, const Recording& fewer) {
    if (!std::ranges::equal(more.calls, fewer.calls, {}, &RecordedCall::op, &RecordedCall::op)) {
      throw Unrecordable("its operations differ from one batch to another");
    }
    for (std::size_t k = 0; k < more.inputs.size(); ++k) {
      program.inputs_.push_back(add_slot(more.inputs[k], fewer.inputs[k]));
    }
    for (std::size_t k = 0; k < more.calls.size(); ++k) {
      add_step(more.calls[k], fewer.calls[k]);
    }
    program.outputs_ = {slot_of(more.output)};
    if (program.outputs_[0] == none) {
      throw Unrecordable("its result comes from code that LibTorch does not show");
    }
  }

  Program program;

 private:
  int add_slot(const at::Tensor& more, const at::Tensor& fewer) {
    const bool by_row = more.dim() > 0 && more.dim() == fewer.dim() &&
                        more.size(0) == recorded_rows && fewer.size(0) == recorded_rows - 1 &&
                        more.sizes().slice(1) == fewer.sizes().slice(1);
    program.slots_.push_back({memory_of(more), more.sizes().vec(), more.scalar_type(), by_row});
    if (!more.requires_grad()) {
      untrained_[memory_of(more)].emplace_back(more, program.slots_.size() - 1);
    }
    return known_[more.unsafeGetTensorImpl()] = static_cast<int>(program.slots_.size()) - 1;
  }

  int slot_of(const at::Tensor& tensor) const {
    if (const auto found = known_.find(tensor.unsafeGetTensorImpl()); found != known_.end()) {
      return found->second;
    }
    // A factory such as torch.zeros hands out an alias of the result that was recorded.
    if (const auto found = untrained_.find(memory_of(tensor)); found != untrained_.end()) {
      for (const auto& [result, slot] : found->second) {
        if (tensor.is_set_to(result)) {
          return slot;
        }
      }
    }
    return none;
  }

  void add_step(const RecordedCall& call, const RecordedCall& other) {
    const std::vector<at::Tensor> results = tensors_in(call.outputs);
    const std::vector<at::Tensor> others = tensors_in(other.outputs);
    if (is_named(call, {"aten::lift_fresh"})) {
      known_.erase(results.at(0).unsafeGetTensorImpl());  // torch.tensor fills it unseen.
      untrained_.erase(memory_of(results[0]));
      filled_.insert(memory_of(results[0]));
      return;
    }
    if (is_named(call, {"aten::detach_"}) && filled_.contains(memory_of(results.at(0)))) {
      return;
    }
    Step step{call.op, call.inputs, call.with_graph};
    for (std::size_t k = 0; k < step.inputs.size(); ++k) {
      add_argument(step, k, call, other.inputs[k]);
    }
    for (const at::Tensor& tensor : written_by(call)) {
      if (step.writes.emplace_back(slot_of(tensor)) == none) {
        throw Unrecordable("it writes to a tensor that outlives the call");
      }
    }
    const bool varies = std::ranges::any_of(step.reads, [](int slot) { return slot != none; });
    if (varies && is_named(call, {"aten::resolve_conj"})) {
      throw Unrecordable("it turns a tensor into a list or an array");
    }
    if (varies && is_named(call, {"aten::item", "aten::_local_scalar_dense", "aten::is_nonzero",
                                  "aten::equal", "aten::allclose"})) {
      step.value_read = call.outputs.at(0);
    }
    if (is_named(call, {"aten::linear", "aten::conv1d", "aten::conv2d", "aten::conv3d",
                        "aten::matmul", "aten::addmm"})) {
      step.weights = call.inputs[is_named(call, {"aten::addmm"}) ? 2 : 1].toTensor().numel();
    }
    if (results.size() != others.size()) {
      refuse_sizes(call);
    }
    for (std::size_t k = 0; k < results.size(); ++k) {
      if (!call.with_graph && results[k].grad_fn() && step.writes.empty() &&
          slot_of(results[k]) == none) {
        throw Unrecordable("it has a backward pass of its own");
      }
      step.gives.push_back(add_slot(results[k], others[k]));
    }
    // A new tensor gets the default type, which may be another when the step runs again.
    if (const auto place = call.op.schema().argumentIndexWithName("dtype");
        place && step.reads.empty() && results.size() == 1) {
      step.inputs[*place] = results[0].scalar_type();
    }
    program.steps_.push_back(std::move(step));
  }

  void add_argument(Step& step, std::size_t k, const RecordedCall& call, const c10::IValue& fewer) {
    c10::IValue& more = step.inputs[k];
    const std::vector<at::Tensor> others = tensors_in({fewer});
    if (tensors_in({more}).size() != others.size()) {
      refuse_sizes(call);
    }
    auto other = others.begin();
    change_tensors(more, [&](const at::Tensor& tensor) {
      const at::Tensor& twin = *other++;
      if (step.reads.emplace_back(slot_of(tensor)) != none) {
        return at::empty({0});
      }
      const void* memory = memory_of(tensor);
      if (tensor.requires_grad() ||
          (!filled_.contains(memory) &&
           std::ranges::count(program.slots_, memory, &Slot::memory) > 0)) {
        throw Unrecordable(text("it gives ", call.op.schema().name(),
                                " a tensor's .data, or a trained tensor that is no parameter"));
      }
      if (!tensor.is_same(twin) && !tensor.equal(twin)) {
        if (!tensor.unsafeGetTensorImpl()->is_wrapped_number() ||
            tensor.scalar_type() != at::kLong) {
          refuse_sizes(call);
        }
        step.sizings.emplace_back(
            [k, a = twin.item<std::int64_t>(), b = tensor.item<std::int64_t>()](Stack& stack,
                                                                                std::int64_t rows) {
              stack[k] = at::native::wrapped_scalar_tensor(grown(a, b, rows));
            });
      }
      return tensor;
    });
    if (!others.empty() || more.isTensor() || more.isGenerator() || more == fewer ||
        (more.isDouble() && std::isnan(more.toDouble()))) {
      return;
    }
    if (more.isInt() && fewer.isInt()) {
      step.sizings.emplace_back(
          [k, a = fewer.toInt(), b = more.toInt()](Stack& stack, std::int64_t rows) {
            stack[k] = grown(a, b, rows);
          });
    } else if (more.isIntList() && fewer.isIntList() &&
               more.toIntList().size() == fewer.toIntList().size()) {
      step.sizings.emplace_back(
          [k, a = fewer.toIntVector(), b = more.toIntVector()](Stack& stack, std::int64_t rows) {
            std::vector<std::int64_t> sizes(a.size());
            std::ranges::transform(a, b, sizes.begin(),
                                   [&](auto one, auto two) { return grown(one, two, rows); });
            stack[k] = sizes;
          });
    } else {
      refuse_sizes(call);
    }
  }

  std::unordered_map<const void*, int> known_;
  std::unordered_map<const void*, std::vector<std::pair<at::Tensor, int>>> untrained_;
  std::set<const void*> filled_;
};

Program::Program(const Function& function, const at::Tensor& x, const at::Tensor& targets,
                 const std::vector<at::Tensor>& parameters) {
  const Program whole = Recorder(recording_of(function, x, targets, parameters, recorded_rows),
                                 recording_of(function, x, targets, parameters, recorded_rows - 1))
                            .program;
  *this = whole.between(whole.inputs_, whole.outputs_);
  std::vector<int> uses(slots_.size());
  for (const Step& step : steps_) {
    std::ranges::for_each(step.reads, [&](int slot) { slot != none ? ++uses[slot] : 0; });
  }
  for (Step& step : steps_) {
    if (const int slot =
            step.op.schema().name() == "aten::linear" && step.with_graph ? step.reads[1] : none;
        slot != none && slot < std::ssize(parameters) && uses[slot] == 1 &&
        slots_[slot].sizes.size() == 2) {
      step.layer = slot;
    }
  }
}

}  // namespace dingo
