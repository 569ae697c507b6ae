// Hessian-vector products by double backward: H v is the gradient of g.v (Pearlmutter, 1994).

#include <ATen/ATen.h>

#include <algorithm>
#include <atomic>
#include <mutex>
#include <optional>
#include <utility>

#include "dingo/derivatives/autograd/binding.h"
#include "dingo/derivatives/autograd/differentiate.h"
#include "dingo/derivatives/autograd/model_call.h"
#include "dingo/derivatives/chunks/chunked_backend.h"
#include "dingo/derivatives/stored_rows.h"
#include "dingo/libtorch/graph_probe.h"
#include "dingo/libtorch/tape.h"
#include "dingo/libtorch/warnings.h"
#include "dingo/models/flatten.h"
#include "dingo/models/model.h"

namespace dingo {
namespace {

using TensorVector = std::vector<at::Tensor>;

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
  AutogradLoss(std::shared_ptr<Model> model, const Shards& shards, const at::Tensor& w,
               const std::string& coupling, std::int64_t batch_rows)
      : model_(std::move(model)),
        binding_(model_->trainable()),
        shape_(shards.shape),
        all_rows_(shards.rows()),
        batch_rows_(batch_rows) {
    if (shards.rows() == 0) {
      return;
    }
    // The size of a graph depends only on the shapes, so a few rows show it.
    constexpr std::int64_t rows = 4;
    const auto copies = [&](std::int64_t count) {
      std::vector<std::int64_t> some(count);
      for (std::int64_t k = 0; k < count; ++k) {
        some[k] = k % shards.rows();
      }
      return StoredRows(shards, w.scalar_type(), sparse_).select(some);
    };
    // A first layer that is linear takes sparse rows as they are.
    sparse_ = shards.features.is_sparse_csr() && shape_.size() == 1;
    sparse_ = sparse_ && differentiates_twice(copies(rows), w);
    if (!sparse_) {
      binding_.allow_cudnn(true);
      binding_.allow_cudnn(differentiates_twice(copies(rows), w));
    }
    try {
      const std::int64_t few = graph_bytes(gradient_graph(copies(rows), w));
      const std::int64_t more = graph_bytes(gradient_graph(copies(2 * rows), w));
      footprint_ = {.fixed = std::max<std::int64_t>(2 * few - more, 0),
                    .per_row = std::max<std::int64_t>((more - few) / rows, 1)};
    } catch (const std::exception& error) {
      refuse_rows(in_natural_shape(copies(rows).x, shape_), error);
    }
    coupling_ = coupling;
  }

  Evaluation sum(const RowBlock& block, const at::Tensor& w, bool gradient) override {
    const Binding::Hold bound(binding_, w);
    const at::AutoGradMode graph(true);  // A model may differentiate by its input.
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
  bool takes_sparse() const override { return sparse_; }
  bool takes_all_rows() const override { return !coupling_.empty(); }
  std::int64_t batch_rows() const override { return batch_rows_; }

  at::Tensor count_correct(const RowBlock& block, const at::Tensor& w) override {
    const Binding::Hold bound(binding_, w);
    const at::AutoGradMode graph(true);
    return count_correct_rows(*model_, model_->forward(in_natural_shape(block.x, shape_)),
                              block.targets);
  }

 private:
  bool differentiates_twice(const RowBlock& block, const at::Tensor& w) {
    try {
      const SilenceTorch beta_warning;
      hessian(block, w)->times(w);
      return true;
    } catch (const std::exception&) {
      return false;
    }
  }

  // A model may keep things in its members, so only the backward passes run side by side.
  at::Tensor total(const RowBlock& block) {
    if (takes_all_rows() && block.x.size(0) != all_rows_) {
      throw InputError(
          text("the method takes batches of rows, or they do not fit memory_budget_mb, but ",
               coupling_));
    }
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
  std::int64_t all_rows_;
  std::int64_t batch_rows_;
  std::string coupling_;
  Footprint footprint_;
  bool sparse_ = false;
};

}  // namespace

std::unique_ptr<BlockLoss> autograd_block_loss(std::shared_ptr<Model> model, const Shards& shards,
                                               const std::string& coupling,
                                               std::int64_t batch_rows) {
  const at::Tensor w = model->weights();
  return std::make_unique<AutogradLoss>(std::move(model), shards, w, coupling, batch_rows);
}

std::unique_ptr<Backend> autograd_backend(std::shared_ptr<Model> model, const Shards& shards,
                                          std::int64_t memory_budget, const std::string& coupling,
                                          std::int64_t batch_rows) {
  const at::ScalarType dtype = model->weights().scalar_type();
  return std::make_unique<ChunkedBackend>(
      autograd_block_loss(std::move(model), shards, coupling, batch_rows), shards, dtype,
      memory_budget);
}

}  // namespace dingo
