#include "dingo/libtorch/program.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <ranges>
#include <set>
#include <utility>

#include "dingo/libtorch/mapped.h"
#include "dingo/libtorch/stacked_rules.h"
#include "dingo/libtorch/warnings.h"

namespace dingo {

/// The tensors of one run.
class Program::Runner {
 public:
  Runner(const Program& program, const std::vector<at::Tensor>& inputs, std::int64_t workers)
      : workers_(workers), tensors_(program.slots_.size()), stacked_(program.slots_.size()) {
    for (std::size_t k = 0; k < inputs.size(); ++k) {
      set(program.inputs_.at(k), inputs[k], workers > 0);
    }
  }

  void take(const Step& step, std::int64_t rows, const Linear& linear) {
    const at::AutoGradMode graph(step.with_graph && at::GradMode::is_enabled());
    Stack stack = step.inputs;
    for (const auto& sizing : step.sizings) {
      sizing(stack, rows);
    }
    if (linear && step.layer != none) {
      const at::Tensor bias =
          step.reads.size() > 2 ? for_each(step.reads[2], stack[2].toTensor()) : at::Tensor();
      set(step.gives[0], linear(step.layer, for_each(step.reads[0], stack[0].toTensor()), bias),
          true);
    } else if (!convolve(step, stack)) {
      call(step, stack);
    }
    for (const int slot : step.expiring) {
      tensors_[slot].reset();
    }
  }

  /// The slot's tensor, or else the constant, with the workers as its first dimension if there are
  /// any.
  at::Tensor for_each(int slot, const at::Tensor& constant = {}) const {
    const at::Tensor& one = slot == none ? constant : tensors_[slot];
    if (workers_ == 0 || is_stacked(slot)) {
      return one;
    }
    std::vector<std::int64_t> sizes(one.dim() + 1, -1);
    sizes[0] = workers_;
    return one.unsqueeze(0).expand(sizes);
  }

 private:
  bool is_stacked(int slot) const { return slot != none && stacked_[slot]; }
  void set(int slot, at::Tensor tensor, bool stacked) {
    tensors_[slot] = std::move(tensor);
    stacked_[slot] = stacked;
  }

  bool convolve(const Step& step, const Stack& given) {
    if (step.weights == 0 || !is_stacked(step.reads.at(1)) ||
        !step.op.schema().name().starts_with("aten::conv")) {
      return false;
    }
    Stack stack = given;
    for (std::size_t k = 0; k < step.reads.size(); ++k) {
      stack[k] = for_each(step.reads[k], stack[k].toTensor());
    }
    set(step.gives[0], stacked_convolution(stack), true);
    return tensors_[step.gives[0]].defined();
  }

  void call(const Step& step, Stack& stack) {
    std::optional<Mapped> mapped;
    if (std::ranges::any_of(step.reads, std::bind_front(&Runner::is_stacked, this))) {
      for (const int slot : step.writes) {
        set(slot, is_stacked(slot) ? tensors_[slot] : for_each(slot).clone(), true);
      }
      mapped.emplace(workers_);
    }
    auto next = step.reads.begin();
    for (c10::IValue& input : stack) {
      change_tensors(input, [&](const at::Tensor& constant) {
        const int slot = *next++;
        return slot == none               ? constant
               : mapped && stacked_[slot] ? mapped->enter(tensors_[slot])
                                          : tensors_[slot];
      });
    }
    if (const at::Tensor loss = mapped ? class_loss(step.op.schema().name(), stack) : at::Tensor();
        loss.defined()) {
      stack = {loss};
    } else {
      step.op.callBoxed(stack);
    }
    if (step.value_read && stack.at(0) != *step.value_read) {
      throw Unrecordable("it takes another course on other rows");
    }
    std::vector<at::Tensor> results = tensors_in(std::move(stack));
    for (std::size_t k = 0; k < step.gives.size(); ++k) {
      set(step.gives[k], mapped ? mapped->leave(results.at(k)) : results.at(k), mapped.has_value());
    }
  }

  std::int64_t workers_;
  std::vector<at::Tensor> tensors_;
  std::vector<bool> stacked_;
};

std::vector<at::Tensor> Program::run(const std::vector<at::Tensor>& inputs, std::int64_t rows,
                                     std::int64_t workers, const Linear& linear) const {
  const SilenceTorch slow_operations;
  Runner runner(*this, inputs, workers);
  for (const Step& step : steps_) {
    runner.take(step, rows, linear);
  }
  std::vector<at::Tensor> outputs(outputs_.size());
  std::ranges::transform(outputs_, outputs.begin(),
                         [&](int slot) { return runner.for_each(slot); });
  return outputs;
}

bool Program::reads_values() const {
  return std::ranges::any_of(steps_, [this](const Step& step) {
    const auto holds_mask = [&](int slot) {
      return slot != none && slots_[slot].type == at::kBool;
    };
    const bool indexes = step.op.schema().name() == "aten::index";
    return step.value_read || (indexes ? std::ranges::any_of(step.reads, holds_mask)
                                       : step.op.hasTag(at::Tag::dynamic_output_shape));
  });
}

std::int64_t Program::multiplied_weights() const {
  std::int64_t sum = 0;
  for (const Step& step : steps_) {
    sum += step.weights;
  }
  return sum;
}

// A step that writes in place is needed if any view of that memory is.
Program Program::between(std::vector<int> inputs, std::vector<int> outputs) const {
  Program part;
  part.slots_ = slots_;
  std::set<int> needed(outputs.begin(), outputs.end());
  const auto is_made = [&](int slot) {
    return slot != none && std::ranges::count(inputs, slot) == 0;
  };
  const auto is_needed = [&](int slot) { return is_made(slot) && needed.contains(slot); };
  const auto shares_memory = [&](int slot) {
    return std::ranges::any_of(needed, [&](int other) {
      return is_made(other) && slots_[other].memory == slots_[slot].memory;
    });
  };
  for (const Step& step : std::views::reverse(steps_)) {
    if (step.value_read || std::ranges::any_of(step.gives, is_needed) ||
        std::ranges::any_of(step.writes, shares_memory)) {
      Step& kept = part.steps_.emplace_back(step);
      kept.expiring.clear();
      std::ranges::copy_if(step.reads, std::back_inserter(kept.expiring),
                           [&](int slot) { return slot != none && needed.insert(slot).second; });
    }
  }
  std::ranges::reverse(part.steps_);
  part.inputs_ = std::move(inputs);
  part.outputs_ = std::move(outputs);
  return part;
}

// Dependence is followed by memory, since an operation in place changes all its views.
Program::Split Program::split() const {
  const int x = inputs_.end()[-2];
  std::vector<int> others = inputs_;
  std::erase(others, x);
  const auto reached_from = [&](const std::vector<int>& sources) {
    std::set<const void*> reached;
    const auto add = [&](int slot) { reached.insert(slots_[slot].memory); };
    std::ranges::for_each(sources, add);
    for (std::size_t before = 0; std::exchange(before, reached.size()) < reached.size();) {
      for (const Step& step : steps_) {
        if (std::ranges::any_of(step.reads, [&](int slot) {
              return slot != none && reached.contains(slots_[slot].memory);
            })) {
          std::ranges::for_each(step.gives, add);
          std::ranges::for_each(step.writes, add);
        }
      }
    }
    return
        [this, reached](int slot) { return slot != none && reached.contains(slots_[slot].memory); };
  };
  const auto of_rows = reached_from({x});
  const auto trained = reached_from(others);

  Program frozen = *this;
  Program live = *this;
  const auto is_live = [&](const Step& step) {
    return std::ranges::any_of(step.reads, trained) || std::ranges::any_of(step.gives, trained);
  };
  std::erase_if(frozen.steps_, is_live);
  std::erase_if(live.steps_, [&](const Step& step) {
    return !is_live(step) && std::ranges::any_of(step.reads, of_rows);
  });
  std::set<int> border;
  for (const Step& step : live.steps_) {
    std::ranges::copy_if(step.reads, std::inserter(border, border.end()),
                         [&](int slot) { return of_rows(slot) && !trained(slot); });
  }
  others.insert(others.end(), border.begin(), border.end());
  Split parts{
      frozen.between({x}, {border.begin(), border.end()}), live.between(others, outputs_), {}, {}};
  for (const int slot : border) {
    if (!slots_[slot].by_row) {
      throw Unrecordable("what its frozen part hands on is not one entry for each row");
    }
    parts.shapes.emplace_back(slots_[slot].sizes.begin() + 1, slots_[slot].sizes.end());
    parts.types.push_back(slots_[slot].type);
  }
  return parts;
}

}  // namespace dingo
