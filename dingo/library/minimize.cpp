#include "dingo/library/minimize.h"

#include <ATen/ATen.h>

#include <utility>

#include "dingo/library/in_process.h"
#include "dingo/placement/precision.h"
#include "dingo/problem/assembly/given_rows.h"

namespace dingo {
namespace {

/// Gives the loss the caller's own rows of y, in their shape and without the renumbering that class
/// labels undergo. A y of one number for each row travels as the labels, so that partitions can use
/// it; a wider one is looked up by row number.
class WrappedModule final : public Model {
 public:
  WrappedModule(const std::shared_ptr<torch::nn::Module>& module, BatchLoss loss,
                const at::Tensor& y)
      : loss_(std::move(loss)) {
    register_module("module", module);
    if (y.defined()) {
      const at::Tensor w = weights();
      y_ = y.detach().to(w.device(), y.is_floating_point() ? w.scalar_type() : y.scalar_type());
    }
  }

  at::Tensor forward(const at::Tensor& x) override { return x; }
  at::Tensor predict(const at::Tensor& /*output*/) const override { return {}; }
  LossTraits loss_traits() const override {
    return {.exact_targets = y_.defined() && !y_.is_floating_point()};
  }
  Targets targets() const override { return by_number() ? Targets::numbers : Targets::classes; }

  at::Tensor loss(const at::Tensor& x, const at::Tensor& targets) override {
    if (!y_.defined()) {
      return loss_(x, {});
    }
    if (!by_number()) {
      return loss_(x, y_.index_select(0, targets));
    }
    std::vector<std::int64_t> shape = y_.sizes().vec();
    shape[0] = x.size(0);
    return loss_(x, targets.to(y_.scalar_type()).view(shape));
  }

  at::Tensor labels(std::int64_t rows) const {
    if (!y_.defined()) {
      return at::zeros({rows});
    }
    return by_number() ? y_.flatten() : at::arange(rows, at::kLong);
  }

 private:
  bool by_number() const { return !y_.defined() || y_.numel() == y_.size(0); }

  BatchLoss loss_;
  at::Tensor y_;
};

}  // namespace

RunSummary minimize(const std::shared_ptr<Model>& model, const at::Tensor& x, const at::Tensor& y,
                    const MinimizeOptions& options) {
  const Blueprint blueprint = blueprint_of(*model, options);
  const FullPrecision precision;
  Dataset data;
  data.name = "the given tensors";
  at::Tensor matrix = x;
  data.train = table_around(matrix, y);
  // Notes on the labels would speak of options that this caller does not have.
  const Problem problem = assemble_problem({.data = data,
                                            .make_model = [&](const DataShape&) { return model; },
                                            .x = matrix,
                                            .label_notes = false},
                                           blueprint);
  data = {};
  return run_in_process(problem, options);
}

RunSummary minimize(const std::shared_ptr<torch::nn::Module>& module, const BatchLoss& loss,
                    const at::Tensor& x, const at::Tensor& y, const MinimizeOptions& options) {
  if (x.dim() == 0 || (y.defined() && (y.dim() == 0 || y.size(0) != x.size(0)))) {
    throw InputError(text("x and y must have one entry for each row, but have the shapes ",
                          x.sizes(), " and ", y.defined() ? y.sizes() : at::IntArrayRef()));
  }
  const auto model = std::make_shared<WrappedModule>(module, loss, y);
  return minimize(model, x, model->labels(x.size(0)), options);
}

}  // namespace dingo
