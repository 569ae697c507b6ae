#include "dingo/inspect/determinism.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>

#include "dingo/derivatives/autograd/binding.h"
#include "dingo/derivatives/autograd/model_call.h"
#include "dingo/inspect/probes.h"
#include "dingo/libtorch/call_reading.h"
#include "dingo/models/model.h"

namespace dingo {
namespace {

/// The operations are read, since a limit such as max_norm changes nothing while the weights are
/// small.
bool writes_weights(Model& model, const at::Tensor& x, const at::Tensor& targets,
                    const at::Tensor& w) {
  Binding binding(model.trainable());
  const at::Tensor lent = w.clone();
  const Binding::Hold bound(binding, lent);
  const at::AutoGradMode graph(true);
  const auto is_lent = [&](const at::Tensor& parameter) { return parameter.is_alias_of(lent); };
  return writes_to([&] { model.batch_loss(x.clone(), targets.clone()); }, lent) ||
         !std::ranges::all_of(binding.parameters(), is_lent) || relative_gap(lent, w) > 0;
}

/// Tracing turns len(x) into a constant, after which the error says nothing of the cause.
void require_any_batch_size(Model& model, const at::Tensor& x, const at::Tensor& targets) {
  const auto runs_on = [&](std::int64_t count) {
    const at::AutoGradMode graph(true);
    const at::Tensor index = at::zeros({count}, x.options().dtype(at::kLong));
    try {
      summed_loss(model, x.index_select(0, index), targets.index_select(0, index));
      return true;
    } catch (const std::exception&) {
      return false;
    }
  };
  const std::int64_t failing = !runs_on(4) ? 4 : !runs_on(8) ? 8 : 0;
  for (const std::int64_t count : {2, 3, 4, 5, 8, 10, 16, 32, 64, 100, 128}) {
    if (failing > 0 && runs_on(count) && !runs_on(2 * count + 1)) {
      throw InputError(text("the model runs on a batch of ", count, " rows but not on one of ",
                            failing,
                            ", so it has a batch size built in. torch.jit.trace makes len(x) a "
                            "constant; write x.size(0) or -1"));
    }
  }
}

}  // namespace

std::vector<CheckResult> check_determinism(Model& model, const at::Tensor& x,
                                           const at::Tensor& targets, const at::Tensor& w,
                                           double epsilon) {
  const at::Tensor input = x.clone();
  const Evaluation whole = mean_loss_at(model, input, targets, w);
  std::vector<CheckResult> results{
      judged("input left unchanged", relative_gap(input.to(at::kDouble), x.to(at::kDouble)), 0,
             "the model changes its input in place, which would corrupt the data; write "
             "`x = x - mean` for `x -= mean`, and turn off `inplace` in a first layer")};
  if (!results.back().passed) {
    return results;
  }

  results.push_back(judged(
      "weights left unchanged", writes_weights(model, x, targets, w) ? 1 : 0, 0,
      "the model rewrites its own weights in its forward pass, as an embedding with max_norm does, "
      "so its loss is no function of them. Remove that, and bound them with l2"));
  if (!results.back().passed) {
    return results;
  }

  const Evaluation again = mean_loss_at(model, input, targets, w);
  results.push_back(judged(
      "determinism", evaluation_gap(whole, again), 100 * std::min(epsilon, 0x1p-23),
      "the loss differs between two calls with the same weights and rows, even in evaluation "
      "mode, so there is no one function to minimise. Make dropout and noise depend on the "
      "module's training flag, and call eval() before torch.jit.trace"));
  if (results.back().passed && x.size(0) > 1) {
    results.push_back(check_independence(model, x, targets, w, whole, epsilon));
  }
  return results;
}

Fact<bool> try_model(Model& model, const at::Tensor& x, const at::Tensor& targets) {
  CheckResult last;
  try {
    last = check_determinism(model, x, targets, model.weights(), working_epsilon(model, x, targets))
               .back();
  } catch (const std::exception& error) {
    require_any_batch_size(model, x, targets);
    refuse_rows(x, error);
  }
  if (std::isnan(last.error)) {
    return {std::nullopt, "the loss is not finite"};  // The run reports that as divergence.
  }
  if (last.name == independence_check) {
    return {last.passed, last.passed ? "parts of the rows add up to the whole" : last.explanation};
  }
  if (!last.passed) {
    throw InputError(last.explanation);
  }
  return {std::nullopt, "only one row or batch could be tried"};
}

}  // namespace dingo
