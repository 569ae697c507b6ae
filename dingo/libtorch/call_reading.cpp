#include "dingo/libtorch/call_reading.h"

#include <ATen/ATen.h>
#include <torch/csrc/autograd/function.h>

#include <algorithm>
#include <array>
#include <cctype>
#include <span>
#include <unordered_map>

#include "dingo/libtorch/graph_probe.h"
#include "dingo/libtorch/recording.h"

namespace dingo {
namespace {

using Calls = std::vector<RecordedCall>;

bool is_one_of(const RecordedCall& call, std::initializer_list<const char*> names) {
  return std::ranges::any_of(names, [&](const char* name) {
    return call.op.schema().name() == std::string("aten::") + name;
  });
}

/// Which of the rows, the matrix and the intercepts each piece of memory has been made from.
class Sources {
 public:
  Sources(const at::Tensor& x, const std::vector<at::Tensor>& parameters) {
    bits_[memory_of(x)] = all_ = 1;
    for (const at::Tensor& parameter : parameters) {
      bits_[memory_of(parameter)] |= all_ + 1;
      all_ += all_ + 1;
    }
  }

  int of(const at::Tensor& tensor) const {
    const auto found = bits_.find(memory_of(tensor));
    return found == bits_.end() ? 0 : found->second;
  }
  int read_by(const RecordedCall& call) const {
    int bits = 0;
    for (const at::Tensor& tensor : tensors_in(call.inputs)) {
      bits |= of(tensor);
    }
    return bits;
  }
  void note(const at::Tensor& tensor, int bits) { bits_[memory_of(tensor)] = bits; }
  int all() const { return all_; }

 private:
  std::unordered_map<const void*, int> bits_;
  int all_ = 0;
};

/// Follows the calls as far as the first tensor that holds all the sources, which it returns.
/// Undefined if any call on the way is more than a view, a matrix product or the adding of two.
at::Tensor follow_to_logits(std::span<const RecordedCall>& calls, Sources& sources) {
  for (; !calls.empty(); calls = calls.subspan(1)) {
    const RecordedCall& call = calls.front();
    const int read = sources.read_by(call);
    if (read == 0) {
      continue;
    }
    const std::vector<at::Tensor> inputs = tensors_in(call.inputs);
    const std::vector<at::Tensor> outputs = tensors_in(call.outputs);
    const bool views = outputs.size() == 1 && !call.op.schema().is_mutable() &&
                       memory_of(outputs[0]) == memory_of(inputs[0]);
    const bool multiplies =
        is_one_of(call, {"linear", "mm", "mv", "addmm", "addmv", "matmul", "add"}) &&
        std::ranges::all_of(inputs, [&](const at::Tensor& in) { return sources.of(in) != 0; });
    if (!views && !multiplies) {
      return {};
    }
    sources.note(outputs[0], read);
    if (read == sources.all()) {
      calls = calls.subspan(1);
      return outputs[0];
    }
  }
  return {};
}

/// A step that does for any number of rows what `call` did to `rows` of them.
std::function<at::Tensor(const at::Tensor&)> repeated(const RecordedCall& call, std::int64_t rows) {
  if (is_one_of(call, {"view", "reshape"})) {
    std::vector<std::int64_t> sizes = call.outputs[0].toTensor().sizes().vec();
    std::ranges::replace(sizes, rows, -1);
    return [sizes](const at::Tensor& input) { return input.reshape(sizes); };
  }
  return [op = call.op,
          rest = std::vector(call.inputs.begin() + 1, call.inputs.end())](const at::Tensor& input) {
    std::vector<c10::IValue> stack = rest;
    stack.emplace(stack.begin(), input);
    op.callBoxed(stack);
    return stack[0].toTensor();
  };
}

/// Adds the calls that lead from the logits to the output. False unless each takes the last one's
/// result, and otherwise only constants.
bool follow_to_output(std::span<const RecordedCall> calls, Sources& sources, at::Tensor current,
                      const at::Tensor& output, std::int64_t rows, LinearCalls& found) {
  for (const RecordedCall& call : calls) {
    if (sources.read_by(call) == 0) {
      continue;
    }
    const std::vector<at::Tensor> inputs = tensors_in(call.inputs);
    const bool constants = std::all_of(inputs.begin() + 1, inputs.end(), [&](const at::Tensor& in) {
      return sources.of(in) == 0 && !in.requires_grad();
    });
    if (!call.inputs[0].isTensor() || !inputs[0].is_same(current) || !constants ||
        call.outputs.size() != 1 || !call.outputs[0].isTensor()) {
      return false;
    }
    found.steps.push_back(repeated(call, rows));
    sources.note(current = call.outputs[0].toTensor(), sources.all());
  }
  return current.is_same(output);
}

/// Whether autograd would do no more than the operations say: no hook, and no hand-written backward
/// pass. LibTorch's own nodes are numbered, as MmBackward0 is.
bool has_plain_graph(const at::Tensor& output) {
  bool plain = true;
  for_graph_nodes({output}, [&](torch::autograd::Node& node) {
    const std::string name = node.name();
    plain = plain && node.tensor_pre_hooks().empty() && node.pre_hooks().empty() &&
            node.post_hooks().empty() &&
            (std::isdigit(name.back()) != 0 || name.ends_with("AccumulateGrad"));
  });
  return plain;
}

}  // namespace

bool writes_to(const std::function<void()>& body, const at::Tensor& tensor) {
  return std::ranges::any_of(record_calls(body).value_or(Calls()), [&](const RecordedCall& call) {
    return std::ranges::count(written_by(call), memory_of(tensor), memory_of) > 0;
  });
}

bool broadcasts_rows(const std::function<void()>& body, std::int64_t rows) {
  const auto spans = [&](const at::Tensor& t) { return std::ranges::count(t.sizes(), rows); };
  const auto crosses = [&](const RecordedCall& call) {
    std::array<bool, 2> by_gradient{};
    for (const at::Tensor& input : tensors_in(call.inputs)) {
      if (spans(input) > 1) {
        return false;
      }
      by_gradient.at(input.requires_grad() ? 1 : 0) |= spans(input) == 1;
    }
    return by_gradient[0] && by_gradient[1] &&
           std::ranges::any_of(tensors_in(call.outputs), [&](auto& t) { return spans(t) > 1; });
  };
  const std::optional<std::vector<RecordedCall>> calls = record_calls(body);
  return rows > 1 && calls && std::ranges::any_of(*calls, crosses);
}

std::optional<LinearCalls> read_linear_calls(const std::function<at::Tensor()>& forward,
                                             const LinearInputs& inputs) {
  at::Tensor output;
  const Calls all = record_calls([&] { output = forward(); }).value_or(Calls());
  Sources sources(inputs.x, inputs.parameters);
  std::span<const RecordedCall> calls(all);
  LinearCalls found{follow_to_logits(calls, sources)};
  const bool linear =
      found.logits.defined() && output.defined() &&
      follow_to_output(calls, sources, found.logits, output, inputs.x.size(0), found) &&
      has_plain_graph(output);
  return linear ? std::optional(found) : std::nullopt;
}

bool enters_by_logits(const std::function<void()>& loss, const LinearInputs& inputs) {
  const Calls all = record_calls(loss).value_or(Calls());
  Sources sources(inputs.x, inputs.parameters);
  // Python can read a detached tensor without any further call.
  const auto escapes = [&](const RecordedCall& call) {
    return is_one_of(call, {"detach", "resolve_conj"}) && sources.read_by(call) != 0;
  };
  if (std::ranges::any_of(all, escapes)) {
    return false;
  }
  std::span<const RecordedCall> calls(all);
  const auto is_direct = [&](const at::Tensor& input) {
    return (sources.of(input) != 0 && sources.of(input) != sources.all()) ||
           (input.is_leaf() && input.requires_grad());
  };
  return follow_to_logits(calls, sources).defined() &&
         std::ranges::none_of(calls, [&](const RecordedCall& call) {
           return std::ranges::any_of(tensors_in(call.inputs), is_direct);
         });
}

bool same_calls(const std::function<void()>& one, const std::function<void()>& other) {
  const std::optional<Calls> first = record_calls(one);
  const std::optional<Calls> second = record_calls(other);
  return first && second &&
         std::ranges::equal(*first, *second, {}, &RecordedCall::op, &RecordedCall::op);
}

std::string layer_for_training(const std::function<void()>& body) {
  std::string found;
  for (const RecordedCall& call : record_calls(body).value_or(std::vector<RecordedCall>())) {
    const std::string& name = call.op.schema().name();
    const bool trained = std::ranges::any_of(tensors_in(call.inputs), &at::Tensor::requires_grad);
    if (name == "aten::batch_norm" && call.inputs[3].isTensor() &&
        call.inputs[3].toTensor().defined() && !call.inputs[5].toBool()) {
      if (!call.inputs[3].toTensor().any().item<bool>() &&
          call.inputs[4].toTensor().eq(1).all().item<bool>()) {
        return "a batch normalisation, which has no statistics yet and so normalises nothing";
      }
      found = trained ? "a batch normalisation, whose statistics stay as they are" : found;
    } else if (trained && found.empty() && name.find("dropout") != name.npos &&
               call.inputs[1].isDouble() && call.inputs[1].toDouble() > 0) {
      found = "dropout, which is off";
    }
  }
  return found;
}

bool uses_16_bits(const std::function<void()>& body) {
  const auto is_narrow = [](const at::Tensor& tensor) {
    return tensor.is_floating_point() && tensor.element_size() < 4;
  };
  return std::ranges::any_of(record_calls(body).value_or(std::vector<RecordedCall>()),
                             [&](const RecordedCall& call) {
                               return std::ranges::any_of(tensors_in(call.outputs), is_narrow);
                             });
}

}  // namespace dingo
