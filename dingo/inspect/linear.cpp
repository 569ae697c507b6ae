// Whether a model's weights and rows enter its loss only through the logits X W' + b.

#include <ATen/ATen.h>
#include <c10/util/ScopeExit.h>

#include <algorithm>

#include "dingo/derivatives/autograd/differentiate.h"
#include "dingo/derivatives/tensor/logits.h"
#include "dingo/inspect/probes.h"
#include "dingo/libtorch/call_reading.h"
#include "dingo/models/flatten.h"

namespace dingo {
namespace {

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
  const at::Tensor gradient = joined(differentiate({theirs}, {seed}, parameters, GraphUse::free));
  const double tolerance = w.scalar_type() == at::kDouble ? 1e-10 : 1e-4;
  return x.any().item<bool>() && gradient.any().item<bool>() &&
         relative_gap(ours, theirs, 1) <= tolerance &&
         relative_gap(differentiate({ours}, {seed}, {w}, GraphUse::free)[0], gradient) <= tolerance;
}

/// For a model whose `loss` is the library's rewriting of `batch_loss`, by other operations.
bool splits_alike(Model& model, const RowBlock& rows, const std::function<void()>& release) {
  const auto gradient = [](const at::Tensor& loss, const std::vector<at::Tensor>& by) {
    return joined(differentiate({loss}, {at::ones_like(loss)}, by, GraphUse::free));
  };
  const at::Tensor whole = model.batch_loss(rows.x, rows.targets);
  const at::Tensor expected = gradient(whole, model.trainable());
  const at::Tensor z = model.forward(rows.x);
  at::Tensor split;
  at::Tensor slope = z.detach().requires_grad_();
  {
    const auto afterwards = c10::make_scope_exit(release);
    split = model.loss(slope, rows.targets);
    slope = gradient(split, {slope});
  }
  const double tolerance = z.scalar_type() == at::kDouble ? 1e-10 : 1e-4;
  return expected.any().item<bool>() && relative_gap(whole, split) <= tolerance &&
         relative_gap(expected, gradient(z.flatten() * slope, model.trainable())) <= tolerance;
}

std::shared_ptr<LinearHead> watch(Model& model, const LinearShape& shape, const RowBlock& all,
                                  const std::function<void()>& release) {
  // A number of rows that no other dimension has.
  const std::int64_t rows = shape.outputs >= 4 && shape.outputs <= 6 ? 11 : 5;
  const LinearInputs in{cycled_rows(all.x, rows), model.trainable()};
  const at::Tensor targets = cycled_rows(all.targets, rows);
  const auto whole = [&] { model.batch_loss(in.x, targets); };
  const auto split = [&] { model.loss(model.forward(in.x), targets); };
  const std::optional<LinearCalls> calls =
      read_linear_calls([&] { return model.forward(in.x); }, in);
  if (!calls || calls->logits.numel() != rows * shape.outputs || !enters_by_logits(whole, in)) {
    return nullptr;
  }
  using Layout = LinearHead::Layout;
  const Layout layout = calls->logits.dim() == 1        ? Layout::vector
                        : calls->logits.size(0) == rows ? Layout::by_row
                                                        : Layout::by_output;
  auto head = std::make_shared<LinearHead>(LinearHead{shape, layout, calls->steps, false, release});
  const bool linear =
      (release ? splits_alike(model, all, release) : same_calls(whole, split)) &&
      repeats_forward(model, *head, cycled_rows(all.x, std::max<std::int64_t>(all.x.size(0), 12)));
  return linear ? head : nullptr;
}

}  // namespace

std::optional<LinearShape> linear_shape_of(const std::vector<at::Tensor>& parameters,
                                           std::int64_t features) {
  const LinearShape shape{parameters[0].numel() / features, parameters.size() == 2};
  const bool fits = parameters.size() <= 2 && parameters[0].numel() == shape.outputs * features &&
                    (!shape.intercept || parameters[1].numel() == shape.outputs);
  return fits ? std::optional(shape) : std::nullopt;
}

std::shared_ptr<const LinearHead> find_linear_head(Model& model, const RowBlock& rows,
                                                   const std::function<void()>& release) {
  const std::optional<LinearShape> shape = linear_shape_of(model.trainable(), rows.x[0].numel());
  if (!shape || !rows.x.is_floating_point()) {
    return nullptr;
  }
  const at::AutoGradMode graph(true);
  try {
    const std::shared_ptr<LinearHead> head = watch(model, *shape, rows, release);
    if (!head) {
      return nullptr;
    }
    const at::Tensor z = tensor::logits(*shape, rows.x.flatten(1), model.weights());
    const auto loss = autograd_loss({std::shared_ptr<Model>(), &model}, head, false);
    loss->terms(z, rows.targets, Order::curvature);
    head->takes_float64 = true;
    try {
      loss->terms(z, rows.targets, Order::slope);
    } catch (const std::exception&) {
      head->takes_float64 = false;
    }
    return head;
  } catch (const std::exception&) {
    return nullptr;  // Autograd will meet the same error, and say where.
  }
}

}  // namespace dingo
