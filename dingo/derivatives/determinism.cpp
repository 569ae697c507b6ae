#include "dingo/derivatives/determinism.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>

#include "dingo/derivatives/autograd/model_call.h"
#include "dingo/models/model.h"

namespace dingo {
namespace {

/// The gradient's gap counts squared, because in float32 a rounding error can move a ReLU across
/// its kink. The floor allows for a loss whose terms cancel.
double evaluation_gap(const Evaluation& a, const Evaluation& b) {
  const double gradient = relative_gap(a.gradients, b.gradients);
  return std::max(relative_gap(a.values, b.values, 1e-3), gradient * gradient);
}

/// A limit such as max_norm acts only on large weights, so those are tried as well.
double change_to_weights(Derivatives& derivatives, const at::Tensor& w) {
  const auto change_at = [&](const at::Tensor& point) {
    const at::Tensor lent = point.clone();
    derivatives.evaluate(lent);
    return relative_gap(lent, point);
  };
  const double change = change_at(w);
  try {
    return std::max(change, change_at(w * 1e3));
  } catch (const std::exception&) {
    return change;  // A model need not run so far away.
  }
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
  const std::int64_t rows = x.size(0);
  const auto evaluate = [&](const at::Tensor& input, std::int64_t begin) {
    return sample_derivatives(model, input, targets.narrow(0, begin, input.size(0)))
        ->evaluate(w.clone());
  };

  const at::Tensor input = x.clone();
  const Evaluation whole = evaluate(input, 0);
  std::vector<CheckResult> results{
      judged("input left unchanged", relative_gap(input.to(at::kDouble), x.to(at::kDouble)), 0,
             "the model changes its input in place, which would corrupt the data; write "
             "`x = x - mean` for `x -= mean`, and turn off `inplace` in a first layer")};
  if (!results.back().passed) {
    return results;
  }

  results.push_back(judged(
      "weights left unchanged", change_to_weights(*sample_derivatives(model, input, targets), w), 0,
      "the model rewrites its own weights in its forward pass, as an embedding with max_norm does, "
      "so its loss is no function of them. Remove that, and bound them with l2"));
  if (!results.back().passed) {
    return results;
  }

  results.push_back(judged(
      "determinism", evaluation_gap(whole, evaluate(input, 0)), 100 * epsilon,
      "the loss differs between two calls with the same weights and rows, even in evaluation "
      "mode, so there is no one function to minimise. Make dropout and noise depend on the "
      "module's training flag, and call eval() before torch.jit.trace"));
  if (!results.back().passed || rows < 2) {
    return results;
  }

  const std::int64_t half = rows / 2;
  const Evaluation first = evaluate(input.narrow(0, 0, half), 0);
  const Evaluation second = evaluate(input.narrow(0, half, rows - half), half);
  const double share = static_cast<double>(half) / rows;
  const Evaluation combined{second.values.lerp(first.values, share),
                            second.gradients.lerp(first.gradients, share)};
  results.push_back(judged(
      "independent rows", evaluation_gap(whole, combined), std::sqrt(epsilon),
      "a row's loss depends on the other rows of its batch, so the objective would change with "
      "the number of workers. Either the model uses batch statistics even in evaluation mode (call "
      "eval() before torch.jit.trace, and keep track_running_stats on), or its loss is a sum or "
      "a weighted mean where each row's loss or the plain mean is needed, or it broadcasts outputs "
      "of shape [rows, 1] against targets of shape [rows]"));
  return results;
}

void require_deterministic(Model& model, const at::Tensor& x, const at::Tensor& targets) {
  const at::Tensor rows = x.slice(0, 0, checked_rows);
  const at::Tensor labels = targets.slice(0, 0, checked_rows);
  if (rows.size(0) == 0) {
    return;
  }
  require_any_batch_size(model, rows, labels);
  std::vector<CheckResult> results;
  try {
    const at::Tensor w =
        generic_point(*sample_derivatives(model, rows.clone(), labels), model.weights());
    results = check_determinism(model, rows, labels, w, working_epsilon(model, rows, labels));
  } catch (const std::exception& error) {
    refuse_rows(rows, error);
  }
  // A loss that is not finite proves nothing here; the run reports it as divergence.
  if (const CheckResult& last = results.back(); !last.passed && !std::isnan(last.error)) {
    throw InputError(last.explanation);
  }
}

}  // namespace dingo
