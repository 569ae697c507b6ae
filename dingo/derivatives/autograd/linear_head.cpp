#include "dingo/derivatives/autograd/linear_head.h"

#include <ATen/ATen.h>
#include <torch/csrc/autograd/autograd.h>
#include <torch/csrc/autograd/function.h>

#include <algorithm>
#include <array>
#include <cctype>
#include <optional>
#include <unordered_map>

#include "dingo/derivatives/autograd/model_call.h"
#include "dingo/derivatives/autograd/recording.h"
#include "dingo/derivatives/probes.h"
#include "dingo/derivatives/tensor/logits.h"
#include "dingo/models/flatten.h"
#include "dingo/models/graph_probe.h"
#include "dingo/models/model.h"

// Comparing values would not do: a clamp on the rows, or a weight in the loss, may change nothing
// on a few rows at the start. So the operations themselves are read.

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
                      const at::Tensor& output, std::int64_t rows, LinearHead& head) {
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
    head.steps.push_back(repeated(call, rows));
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

/// Whether `loss` takes nothing that is trained, nor the rows, but through the output; and whether
/// `batch_loss` is no more than `forward` and then `loss`.
bool loss_sees_only_output(Model& model, const at::Tensor& x, const at::Tensor& targets,
                           const Calls& forward, const at::Tensor& output) {
  const std::optional<Calls> loss = record_calls([&] { model.loss(output, targets); });
  const std::optional<Calls> both = record_calls([&] { model.batch_loss(x, targets); });
  if (!loss || !both || both->size() != forward.size() + loss->size()) {
    return false;
  }
  for (std::size_t k = 0; k < both->size(); ++k) {
    if ((*both)[k].op != (k < forward.size() ? forward[k] : (*loss)[k - forward.size()]).op) {
      return false;
    }
  }
  const Sources sources(x, model.trainable());
  return std::all_of(
      both->begin() + std::ssize(forward), both->end(), [&](const RecordedCall& call) {
        return std::ranges::none_of(tensors_in(call.inputs), [&](const at::Tensor& input) {
          return sources.of(input) != 0 || (input.is_leaf() && input.requires_grad());
        });
      });
}

/// The weights could lie in another order than a LinearShape has them, which their gradient shows.
bool repeats_forward(Model& model, const LinearHead& head, const at::Tensor& x) {
  const std::vector<at::Tensor> parameters = model.trainable();
  const at::Tensor w = model.weights().requires_grad_();
  const at::Tensor theirs = model.forward(x.clone());
  const at::Tensor ours = head.output(head.laid_out(tensor::logits(head.shape, x.flatten(1), w)));
  if (ours.sizes() != theirs.sizes()) {
    return false;
  }
  const at::Tensor seed = fixed_direction(ours.flatten(), 0).view_as(ours);
  const at::Tensor gradient = joined(torch::autograd::grad({theirs}, parameters, {seed}));
  const double tolerance = w.scalar_type() == at::kDouble ? 1e-10 : 1e-4;
  return x.any().item<bool>() && gradient.any().item<bool>() &&
         relative_gap(ours, theirs, 1) <= tolerance &&
         relative_gap(torch::autograd::grad({ours}, {w}, {seed})[0], gradient) <= tolerance;
}

std::optional<LinearShape> shape_of(const std::vector<at::Tensor>& parameters,
                                    std::int64_t features) {
  const LinearShape shape{parameters[0].numel() / features, parameters.size() == 2};
  const bool fits = parameters.size() <= 2 && parameters[0].numel() == shape.outputs * features &&
                    (!shape.intercept || parameters[1].numel() == shape.outputs);
  return fits ? std::optional(shape) : std::nullopt;
}

std::shared_ptr<LinearHead> watch(Model& model, LinearHead head, const at::Tensor& all_x,
                                  const at::Tensor& all_targets) {
  // A number of rows that no other dimension has.
  const std::int64_t outputs = head.shape.outputs;
  const std::int64_t rows = outputs >= 4 && outputs <= 6 ? 11 : 5;
  const at::Tensor x = cycled_rows(all_x, rows);
  const at::Tensor targets = cycled_rows(all_targets, rows);
  at::Tensor output;
  const std::optional<Calls> forward = record_calls([&] { output = model.forward(x); });
  if (!forward || !output.defined()) {
    return nullptr;
  }
  Sources sources(x, model.trainable());
  std::span<const RecordedCall> calls(*forward);
  const at::Tensor logits = follow_to_logits(calls, sources);
  if (!logits.defined() || logits.numel() != rows * outputs) {
    return nullptr;
  }
  using Layout = LinearHead::Layout;
  head.layout = logits.dim() == 1        ? Layout::vector
                : logits.size(0) == rows ? Layout::by_row
                                         : Layout::by_output;
  const bool linear =
      follow_to_output(calls, sources, logits, output, rows, head) && has_plain_graph(output) &&
      loss_sees_only_output(model, x, targets, *forward, output) &&
      repeats_forward(model, head, cycled_rows(all_x, std::max<std::int64_t>(all_x.size(0), 12)));
  return linear ? std::make_shared<LinearHead>(std::move(head)) : nullptr;
}

}  // namespace

at::Tensor LinearHead::laid_out(const at::Tensor& z) const {
  return (layout == Layout::by_output ? z
          : layout == Layout::by_row  ? z.t()
                                      : z[0])
      .clone(at::MemoryFormat::Contiguous);
}

at::Tensor LinearHead::by_output(const at::Tensor& logits) const {
  return layout == Layout::by_output ? logits
         : layout == Layout::by_row  ? logits.t()
                                     : logits.unsqueeze(0);
}

at::Tensor LinearHead::output(const at::Tensor& logits) const {
  at::Tensor result = logits.clone();
  for (const auto& step : steps) {
    result = step(result);
  }
  return result;
}

std::shared_ptr<const LinearHead> find_linear_head(Model& model, const at::Tensor& x,
                                                   const at::Tensor& targets) {
  const std::optional<LinearShape> shape = shape_of(model.trainable(), x[0].numel());
  if (!shape || !x.is_floating_point()) {
    return nullptr;
  }
  const at::AutoGradMode graph(true);
  try {
    const std::shared_ptr<LinearHead> head = watch(model, {*shape}, x, targets);
    if (!head) {
      return nullptr;
    }
    const at::Tensor z = tensor::logits(*shape, x.flatten(1), model.weights());
    const auto loss = autograd_loss({std::shared_ptr<Model>(), &model}, head, false);
    loss->terms(z, targets, Order::curvature);
    head->takes_float64 = true;
    try {
      loss->terms(z, targets, Order::slope);
    } catch (const std::exception&) {
      head->takes_float64 = false;
    }
    return head;
  } catch (const std::exception&) {
    return nullptr;  // Autograd will meet the same error, and say where.
  }
}

}  // namespace dingo
