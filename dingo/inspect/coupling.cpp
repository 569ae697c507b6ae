// Whether a row's loss depends on the other rows of its batch, and how.

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>

#include "dingo/inspect/probes.h"
#include "dingo/libtorch/call_reading.h"
#include "dingo/models/model.h"

namespace dingo {
namespace {

/// The mean losses of consecutive parts of some rows.
class Parts {
 public:
  Parts(Model& model, const at::Tensor& x, const at::Tensor& targets, const at::Tensor& w,
        std::int64_t count) {
    const std::vector<at::Tensor> labels = targets.tensor_split(count);
    for (const at::Tensor& rows : x.tensor_split(count)) {
      each.push_back(mean_loss_at(model, rows.clone(), labels[each.size()], w));
      shares.push_back(static_cast<double>(rows.size(0)) / static_cast<double>(x.size(0)));
    }
  }

  /// Between `whole` and the parts with these factors.
  double gap(const Evaluation& whole, const std::vector<double>& factors) const {
    const Evaluation sum{at::zeros_like(whole.values), at::zeros_like(whole.gradients)};
    double largest = 0;
    for (std::size_t k = 0; k < each.size(); ++k) {
      largest = std::max(largest, each[k].gradients.norm().item<double>());
      sum.values.add_(each[k].values, factors[k]);
      sum.gradients.add_(each[k].gradients, factors[k]);
    }
    // At a minimum the parts' gradients cancel, and leave only their rounding.
    return evaluation_gap(whole, sum, 1e-3 * largest);
  }

  std::vector<Evaluation> each;
  std::vector<double> shares;
};

/// Whether the coupling comes before the rows' losses are joined, or the first rows' outputs change
/// when other rows are added.
bool uses_batch_statistics(Model& model, const at::Tensor& x, const at::Tensor& targets,
                           double tolerance) {
  if (model.batch_loss(x.clone(), targets).numel() == x.size(0)) {
    return true;
  }
  const std::int64_t half = (x.size(0) + 1) / 2;
  const at::Tensor all = model.forward(x.clone());
  const at::Tensor few = model.forward(x.slice(0, 0, half).clone());
  return all.defined() && all.dim() > 0 && all.slice(0, 0, half).sizes() == few.sizes() &&
         all.is_floating_point() && relative_gap(all.slice(0, 0, half), few) > tolerance;
}

std::string cause_of_coupling(Model& model, const at::Tensor& x, const at::Tensor& targets,
                              const at::Tensor& w, const Evaluation& whole, double tolerance) {
  if (uses_batch_statistics(model, x, targets, tolerance)) {
    return "it uses batch statistics, even in evaluation mode. For a normalisation, keep "
           "track_running_stats on, and call eval() before torch.jit.trace";
  }
  const Parts halves(model, x, targets, w, 2);
  if (halves.gap(whole, {1, 1}) <= tolerance) {
    return "its loss is a sum. Give the mean, or each row's loss";
  }
  // The one share of the first half that could explain both the value and the gradient.
  const auto stacked = [](const Evaluation& e) { return at::cat({e.values, e.gradients[0]}); };
  const at::Tensor first = stacked(halves.each[0]) - stacked(halves.each[1]);
  const auto share =
      (first.dot(stacked(whole) - stacked(halves.each[1])) / first.dot(first)).item<double>();
  if (std::abs(share - halves.shares[0]) > 0.01 &&
      halves.gap(whole, {share, 1 - share}) <= tolerance / 10) {
    return "its loss is a mean with weights, or over some of the targets. Give each row's weighted "
           "loss, or pass PyTorch's own loss module with those weights";
  }
  return "its loss is a function of the whole batch, as a root of a mean or a ranking is. Give "
         "each row's loss if there is one";
}

}  // namespace

CheckResult check_independence(Model& model, const at::Tensor& x, const at::Tensor& targets,
                               const at::Tensor& w, const Evaluation& whole, double epsilon) {
  // Halves may be too much alike to show a root of a mean.
  const Parts parts(model, x, targets, w, std::clamp<std::int64_t>(x.size(0) / 2, 2, 4));
  const double tolerance = std::sqrt(epsilon);
  const double gap = parts.gap(whole, parts.shares);
  if (gap <= tolerance || !whole.gradients.isfinite().all().item<bool>()) {
    return judged(independence_check, gap, tolerance, "the loss is not finite");
  }
  const at::AutoGradMode graph(true);
  const auto broadcasts = [&](std::int64_t rows) {
    const auto call = [&] { model.batch_loss(cycled_rows(x, rows), cycled_rows(targets, rows)); };
    return broadcasts_rows(call, rows);
  };
  // Two counts, since one may be a size of the model's too.
  if (broadcasts(5) && broadcasts(7)) {
    return judged("matching shapes", 1, 0,
                  "each row's output meets the targets of all the other rows, since one has the "
                  "shape [rows, 1] and the other [rows], and PyTorch broadcasts them. Give them "
                  "one shape, as output.view_as(y) does");
  }
  return judged(independence_check, std::isnan(gap) ? 1 : gap, tolerance,
                "a row's loss depends on the other rows of its batch, so it needs one worker and "
                "all its rows at once, or else mode: train, which takes it batch by batch: " +
                    cause_of_coupling(model, x, targets, w, whole, tolerance));
}

}  // namespace dingo
