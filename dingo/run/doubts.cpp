// The checks at the end of a run that has not failed.

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <iomanip>

#include "dingo/derivatives/autograd/binding.h"
#include "dingo/derivatives/autograd/model_call.h"
#include "dingo/derivatives/stored_rows.h"
#include "dingo/problem/backends.h"
#include "dingo/problem/summands.h"
#include "dingo/run/endings.h"
#include "dingo/run/outlook.h"
#include "dingo/solvers/numbers.h"

namespace dingo {
namespace {

std::string contradiction(const std::string& shortcut, double ours, double theirs,
                          const std::string& advice) {
  return text(std::setprecision(8), "the result may be wrong: ", shortcut, ", which gives ", ours,
              " at the last weights, but your own function gives ", theirs, ". ", advice);
}

/// Such a path was chosen by what the model does at the start, and it may do otherwise elsewhere.
std::string check_fast_path(const at::Tensor& w, const Problem& problem) {
  constexpr std::int64_t rows = 32;
  if (problem.closed_form() || problem.derivative_path() == "autograd" ||
      !problem.train.has_mass()) {
    return "";
  }
  const Shards sample = spread_sample(problem.train, rows);
  const auto ours =
      model_backend(problem, sample, problem.options.dtype)->evaluate(w).values.item<double>();
  const RowBlock block = StoredRows(sample, problem.options.dtype, false).range(0, sample.rows());
  Binding binding(problem.model->trainable());
  const auto own_at = [&](const at::Tensor& point) {
    const Binding::Hold bound(binding, point);
    const at::AutoGradMode graph(true);
    return summed_loss(*problem.model, in_natural_shape(block.x, sample.shape).clone(),
                       block.targets)
               .item<double>() /
           static_cast<double>(sample.rows());
  };
  const double theirs = own_at(w);
  const double tolerance = std::sqrt(rounding_unit(w.scalar_type()));
  const double gap = std::abs(ours - theirs) - tolerance * std::abs(theirs);
  // The two round their products differently, which matters where those cancel.
  if (!(gap > 0) ||
      !(gap > std::abs(own_at(problem.box.project(w.addcmul(w, fixed_direction(w, 0), tolerance))) -
                       theirs))) {
    return "";
  }
  return contradiction(problem.linear_head ? "the model was taken to be linear"
                                           : "the model's operations were recorded once",
                       ours, theirs, "That is on a few rows. Set derivatives to autograd");
}

std::string idle_weights(const at::Tensor& idle) {
  constexpr std::size_t most_named = 5;
  const std::vector<double> places = to_numbers(idle.nonzero());
  std::vector<std::string> named;
  for (std::size_t k = 0; k < std::min(places.size(), most_named); ++k) {
    named.push_back(text(std::llround(places[k])));
  }
  return places.empty() ? ""
                        : text(places.size(), " of the ", idle.numel(),
                               " weights had no effect on the objective at the end, "
                               "and so were not fitted (number ",
                               join(named), places.size() > most_named ? " and more" : "",
                               ", counted from 0). The start may be too far off, or a column all "
                               "zero, or the function may use a "
                               "copy or a view of a weight that was made before the call");
}

void check_surroundings(const Snapshot& last, const Problem& problem, Examiner& examiner,
                        std::vector<std::string>& doubts) {
  const at::Tensor& w = last.state.w;
  const double epsilon = rounding_unit(w.scalar_type());
  // A large model has dead units or unseen features as a matter of course.
  const bool unpenalised =
      problem.l2 == 0 && !problem.box.has_l1() && (w.numel() <= 200 || w.equal(problem.start));
  const bool by_residuals = squares_in(problem).residuals > 0 && !problem.linear_shape();
  if (!unpenalised && !by_residuals) {
    return;
  }
  const at::Tensor shift = at::where(w.eq(0), 1, w.abs()) * fixed_direction(w, 0).sign() * 1e-2;
  const std::vector<ValueAndGradient> found = examiner.evaluate_each({w, w + shift});
  const auto& [f, g] = found[0];
  // A weight has no effect if its slope is nothing at both points.
  const at::Tensor effect = at::maximum(g.abs(), found[1].gradient.abs()) * w.abs().clamp_min(1);
  if (unpenalised) {
    doubts.push_back(idle_weights(effect <= 1e-2 * epsilon * std::abs(f)));
  }
  if (by_residuals && std::abs(last.row.objective - f) >
                          std::sqrt(epsilon) * (std::abs(f) + std::abs(found[1].value - f))) {
    doubts.push_back(contradiction("the loss was taken for a sum of squares", last.row.objective, f,
                                   "Use newton or lbfgs"));
  }
}

/// A second fit from a minimum does not move either, and is no cause for a warning.
std::string check_start(const Snapshot& last, const Problem& problem, Examiner& examiner) {
  const Outlook outlook = problem.twice_differentiable ? outlook_at(last.state.w, problem, examiner)
                                                       : Outlook{Outlook::Verdict::undecided};
  const bool falls = outlook.verdict == Outlook::Verdict::falls;
  if (falls
          ? outlook.fall < 1e-2 * std::abs(last.row.objective)
          : problem.convex() || (outlook.verdict == Outlook::Verdict::minimum && !outlook.level)) {
    return "";
  }
  return text("the run never left its start, which ",
              falls ? "is no minimum, although its gradient is small. Lower stop.gradient_norm"
              : outlook.verdict == Outlook::Verdict::bends_down
                  ? "is a saddle point. Start from other weights"
                  : "may be a flat place and no minimum. Try other weights");
}

}  // namespace

std::vector<std::string> doubts_about(const RunSummary& summary, const Problem& problem,
                                      Examiner& examiner) {
  const Reason reason = summary.ending.reason;
  if (reason == Reason::interrupted || problem.training) {
    return {};
  }
  std::vector<std::string> doubts{check_fast_path(summary.last.state.w, problem)};
  if (reason == Reason::gradient_norm || reason == Reason::precision ||
      summary.ending.own_name == "stalled") {
    check_surroundings(summary.last, problem, examiner, doubts);
    if (summary.last.state.w.equal(problem.start)) {
      doubts.push_back(check_start(summary.last, problem, examiner));
    }
  }
  return doubts;
}

}  // namespace dingo
