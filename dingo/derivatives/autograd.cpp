// Hessian-vector products by double backward: H v is the gradient of g.v (Pearlmutter, 1994).
// Only autograd::grad is used; backward() would tie each graph to the parameters in a cycle.

#include <ATen/ATen.h>
#include <torch/csrc/autograd/autograd.h>
#include <torch/csrc/autograd/function.h>

#include <algorithm>
#include <atomic>
#include <mutex>
#include <optional>
#include <utility>

#include "dingo/derivatives/binding.h"
#include "dingo/derivatives/block_loss.h"
#include "dingo/derivatives/model_call.h"
#include "dingo/derivatives/tape.h"
#include "dingo/models/flatten.h"
#include "dingo/models/graph_probe.h"
#include "dingo/models/model.h"

namespace dingo {
namespace {

using TensorVector = std::vector<at::Tensor>;

enum class GraphUse : std::uint8_t { free, keep, extend };

/// The gradient of the sum of outputs[k].seeds[k]. An output that is constant and a parameter that
/// is not used both contribute zeros.
TensorVector differentiate(const TensorVector& outputs, const TensorVector& seeds,
                           const TensorVector& parameters, GraphUse use) {
  TensorVector varying;
  TensorVector varying_seeds;
  for (std::size_t k = 0; k < outputs.size(); ++k) {
    if (outputs[k].requires_grad()) {
      varying.push_back(outputs[k]);
      varying_seeds.push_back(seeds[k]);
    }
  }
  TensorVector parts(parameters.size());
  if (!varying.empty()) {
    parts = torch::autograd::grad(varying, parameters, varying_seeds, use != GraphUse::free,
                                  use == GraphUse::extend, /*allow_unused=*/true);
  }
  for (std::size_t k = 0; k < parts.size(); ++k) {
    if (!parts[k].defined()) {
      parts[k] = at::zeros_like(parameters[k]);
    } else if (parts[k].is_sparse()) {
      parts[k] = parts[k].to_dense();
    }
  }
  return parts;
}

/// The size of every intermediate result in the graphs of `outputs`. Not all of them are saved for
/// the backward pass; the rest stand for the temporaries of a product.
std::int64_t graph_bytes(const TensorVector& outputs) {
  constexpr std::int64_t node_bytes = 1024;
  std::int64_t bytes = 0;
  for_graph_nodes(outputs, [&](const torch::autograd::Node& node) {
    bytes += node_bytes;
    for (std::uint32_t k = 0; k < node.num_inputs(); ++k) {
      const auto& result = node.input_metadata(k);
      auto size = static_cast<std::int64_t>(result.dtype().itemsize());
      for (const c10::SymInt& extent : result.shape_as_dim_vector()) {
        size *= extent.expect_int();
      }
      bytes += size;
    }
  });
  return bytes;
}

/// A graph that is used more than once gives way to a tape, unless the model has been found not to
/// allow one.
class KeptGraph final : public BlockHessian {
 public:
  KeptGraph(Binding& binding, std::atomic<bool>& tapes, at::Tensor w, TensorVector gradient)
      : binding_(&binding), tapes_(&tapes), w_(std::move(w)), gradient_(std::move(gradient)) {}

  at::Tensor times(const at::Tensor& v) override {
    if (tape_) {
      return (*tape_)(v);
    }
    const Binding::Hold bound(*binding_, w_);
    const TensorVector& parameters = binding_->parameters();
    const auto product = [&](const at::Tensor& u) {
      return joined(
          differentiate(gradient_, split_like(u, parameters), parameters, GraphUse::keep));
    };
    // A vector that is mostly zeros could hide a wrong tape from its test.
    if (!std::exchange(used_, true) || !*tapes_ || !v.is_cpu() ||
        v.count_nonzero().item<std::int64_t>() * 2 < v.numel()) {
      return product(v);
    }
    at::Tensor result;
    tape_ = Tape::record(product, v, result);
    if (tape_) {
      gradient_.clear();
    } else {
      *tapes_ = false;
    }
    return result;
  }

 private:
  Binding* binding_;
  std::atomic<bool>* tapes_;
  at::Tensor w_;
  TensorVector gradient_;
  bool used_ = false;
  std::optional<Tape> tape_;
};

class AutogradLoss final : public BlockLoss {
 public:
  AutogradLoss(std::shared_ptr<Model> model, const Shards& shards, const at::Tensor& w)
      : model_(std::move(model)), binding_(model_->trainable()), shape_(shards.shape) {
    // Blank rows give every rank the same estimate, whatever rows it holds.
    constexpr std::int64_t rows = 4;
    const auto blank = [&](std::int64_t count) {
      const auto zeros = [&](const at::Tensor& like, const at::TensorOptions& options) {
        std::vector<std::int64_t> sizes = like.sizes().vec();
        sizes[0] = count;
        return at::zeros(sizes, options);
      };
      const bool integers = shards.features.scalar_type() == at::kLong;
      return RowBlock{zeros(shards.features, integers ? w.options().dtype(at::kLong) : w.options()),
                      zeros(shards.targets, shards.targets.options()),
                      shards.weights.defined() ? zeros(shards.weights, shards.weights.options())
                                               : at::Tensor()};
    };
    if (!differentiates_twice(blank(rows), w)) {
      binding_.avoid_cudnn();
    }
    try {
      const std::int64_t few = graph_bytes(gradient_graph(blank(rows), w));
      const std::int64_t more = graph_bytes(gradient_graph(blank(2 * rows), w));
      footprint_ = {.fixed = std::max<std::int64_t>(2 * few - more, 0),
                    .per_row = std::max<std::int64_t>((more - few) / rows, 1)};
      classifies_ = predict(blank(rows), w).defined();
    } catch (const std::exception& error) {
      refuse_rows(in_natural_shape(blank(rows).x, shape_), error);
    }
  }

  Evaluation sum(const RowBlock& block, const at::Tensor& w, bool gradient) override {
    const Binding::Hold bound(binding_, w);
    const at::AutoGradMode mode(gradient);
    const at::Tensor value = total(block);
    Evaluation result{value.detach().unsqueeze(0), {}};
    if (gradient) {
      const TensorVector parts =
          differentiate({value}, {at::ones_like(value)}, binding_.parameters(), GraphUse::free);
      result.gradients = joined(parts).unsqueeze(0);
    }
    return result;
  }

  Evaluation sums_along(const RowBlock& block, const at::Tensor& w, const at::Tensor& p,
                        std::span<const double> steps, bool gradients) override {
    TensorVector values;
    TensorVector slopes;
    for (const double step : steps) {
      const Evaluation trial = sum(block, w.add(p, step), gradients);
      values.push_back(trial.values);
      slopes.push_back(trial.gradients);
    }
    return {at::cat(values), gradients ? at::cat(slopes) : at::Tensor()};
  }

  std::unique_ptr<BlockHessian> hessian(const RowBlock& block, const at::Tensor& w) override {
    return std::make_unique<KeptGraph>(binding_, tapes_, w, gradient_graph(block, w));
  }

  Footprint footprint() const override { return footprint_; }
  bool thread_safe() const override { return true; }
  bool classifies() const override { return classifies_; }

  at::Tensor predict(const RowBlock& block, const at::Tensor& w) override {
    const Binding::Hold bound(binding_, w);
    const at::NoGradGuard no_grad;
    const at::Tensor output = model_->forward(in_natural_shape(block.x, shape_));
    // A model that ends in squeeze() drops the batch dimension of a single row.
    const bool squeezed = block.x.size(0) == 1 && output.defined() && output.dim() < 2 &&
                          (output.dim() == 0 || output.size(0) > 1);
    const at::Tensor classes = model_->predict(squeezed ? output.unsqueeze(0) : output);
    return classes.defined() ? classes.reshape({block.x.size(0)}) : classes;
  }

 private:
  bool differentiates_twice(const RowBlock& block, const at::Tensor& w) {
    try {
      hessian(block, w)->times(w);
      return true;
    } catch (const std::exception&) {
      return false;
    }
  }

  // A model may keep things in its members, so only the backward passes run side by side.
  at::Tensor total(const RowBlock& block) {
    const std::scoped_lock lock(forward_);
    const at::Tensor x = in_natural_shape(block.x, shape_);
    return block.weights.defined() ? weighted_loss(*model_, x, block.targets, block.weights)
                                   : summed_loss(*model_, x, block.targets);
  }

  TensorVector gradient_graph(const RowBlock& block, const at::Tensor& w) {
    const Binding::Hold bound(binding_, w);
    const at::AutoGradMode mode(true);
    const at::Tensor value = total(block);
    return differentiate({value}, {at::ones_like(value)}, binding_.parameters(), GraphUse::extend);
  }

  std::shared_ptr<Model> model_;
  Binding binding_;
  std::mutex forward_;
  std::atomic<bool> tapes_ = true;
  std::vector<std::int64_t> shape_;
  Footprint footprint_;
  bool classifies_ = false;
};

}  // namespace

std::unique_ptr<Derivatives> autograd_derivatives(std::shared_ptr<Model> model, Shards shards,
                                                  std::int64_t memory_budget) {
  const at::Tensor w = model->weights();
  auto loss = std::make_unique<AutogradLoss>(std::move(model), shards, w);
  return blockwise_derivatives(std::move(loss), std::move(shards), w.scalar_type(), memory_budget);
}

}  // namespace dingo
