#include "dingo/run/endings.h"

#include <iomanip>
#include <vector>

#include "dingo/core/error.h"
#include "dingo/run/outlook.h"

namespace dingo {
namespace {

using Verdict = Outlook::Verdict;

std::string likely_causes(const Outlook& outlook, const Problem& problem, const Method& method) {
  const std::string uneven = uneven_features(problem);
  std::vector<std::string> causes{uneven, small_shards(problem)};
  // Near a minimum, or on an ill-conditioned Hessian, the gradient is mostly rounding.
  if (problem.options.dtype == at::kFloat && outlook.verdict != Verdict::bends_down &&
      (!uneven.empty() || outlook.fall <= 1e4 * outlook.rounding)) {
    causes.emplace_back("float32 has too few digits (set dtype: float64)");
  }
  if (!method.suits_any_problem() && !problem.box.restricts()) {
    causes.emplace_back("the method does not suit the problem (try auto or subspace-newton)");
  } else if (outlook.verdict == Verdict::bends_down) {
    causes.emplace_back("a saddle point, or a kink of the loss (start from other weights)");
  } else if (!problem.closed_form()) {
    causes.emplace_back("the loss has a kink here, or wrong derivatives (run dingo check)");
  } else if (problem.options.dtype == at::kDouble) {
    causes.emplace_back("some features are nearly combinations of others (drop them, or raise l2)");
  }
  std::erase(causes, "");
  return causes.empty() ? "" : ". Likely causes: " + join(causes, "; ");
}

Ending stuck(Ending ending, const Outlook& outlook, const Problem& problem, const Method& method) {
  const std::string fall = text(std::setprecision(2), outlook.fall);
  switch (outlook.verdict) {
    case Verdict::not_finite:
      return product_not_finite().ending.value_or(ending);
    case Verdict::minimum:
      return at_minimum(problem.options.dtype, outlook.fall);
    case Verdict::undecided:
      return {Reason::own,
              ending.message +
                  ", and this may be a minimum: no step was seen to lower the objective, but the "
                  "Hessian is too ill-conditioned to prove that none does",
              "stalled"};
    case Verdict::bends_down:
      ending.message += ", and this is no minimum: the objective curves downwards here";
      break;
    case Verdict::falls:
      ending.message +=
          ", and this is no minimum: the objective could fall by about " + fall + " or more";
      break;
    case Verdict::kink:
      ending.message += ", although the derivatives promise a fall of about " + fall;
      break;
  }
  ending.message += likely_causes(outlook, problem, method);
  return ending;
}

}  // namespace

Ending at_minimum(at::ScalarType dtype, double fall) {
  return {
      Reason::precision,
      text("a minimum, as far as ", dtype == at::kFloat ? "float32" : "float64",
           " can tell: the objective can fall by no more than about ", std::setprecision(2), fall)};
}

Step product_not_finite() {
  return Step::failure(Reason::diverged, "a Hessian-vector product is not finite");
}

Ending diagnose(Ending ending, const at::Tensor& w, const Problem& problem, const Method& method,
                Examiner& examiner) {
  switch (ending.reason) {
    case Reason::line_search_failed:
    case Reason::negative_curvature:
      if (problem.twice_differentiable) {
        const Outlook outlook = outlook_at(w, problem, examiner);
        ending = stuck(ending, outlook, problem, method);
        if (outlook.at_floor && problem.options.dtype == at::kFloat) {
          ending.message += "; the gradient norm has reached the floor of float32 weights";
        }
      }
      return ending;
    case Reason::diverged:
      if (const std::string place = w.equal(problem.start) ? examiner.broken_row() : "";
          !place.empty()) {
        ending.message += " at the start: " + place;
      }
      return ending;
    case Reason::rounds:
    case Reason::iterations:
    case Reason::seconds:
    case Reason::network_seconds:
      if (const std::string uneven = uneven_features(problem); !uneven.empty()) {
        ending.message += "; " + uneven;
      }
      return ending;
    default:
      return ending;
  }
}

}  // namespace dingo
