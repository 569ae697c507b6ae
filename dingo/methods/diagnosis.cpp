#include "dingo/methods/diagnosis.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <iomanip>
#include <limits>
#include <vector>

#include "dingo/core/error.h"
#include "dingo/derivatives/determinism.h"
#include "dingo/methods/subspace_newton.h"
#include "dingo/solvers/cg.h"
#include "dingo/solvers/function_operator.h"
#include "dingo/solvers/vector_ops.h"

namespace dingo {
namespace {

std::string rough(double value) {
  return text(std::setprecision(2), value);
}

/// How much of f is uncertain: its own rounding, and what moving w by its last digit changes.
double rounding_of(double f, const at::Tensor& w, Examiner& examiner) {
  const double epsilon = rounding_unit(w.scalar_type());
  double moved = 0;
  for (std::int64_t k = 0; k < 3; ++k) {
    const at::Tensor beside = w.addcmul(w, fixed_direction(w, k).sign(), epsilon);
    moved = std::max(moved, std::abs(examiner.evaluate(beside).value - f));
  }
  return 16 * epsilon * std::abs(f) + 4 * moved;
}

/// What Newton's method on the whole Hessian still expects.
struct Outlook {
  double fall = 0;
  SolverStop stop = SolverStop::converged;
};

Outlook outlook_at(const at::Tensor& w, const at::Tensor& g, const Problem& problem,
                   const at::Tensor& squares, Examiner& examiner) {
  FunctionOperator hessian([&](const at::Tensor& v) { return examiner.product(v); });
  // A linear model's Hessian is scaled as its columns are, which CG alone could not see through.
  at::Tensor diagonal = at::ones_like(g);
  if (const std::optional<LinearShape> shape = problem.linear_shape()) {
    diagonal.narrow(0, 0, shape->outputs * squares.numel()).copy_(squares.repeat(shape->outputs));
    diagonal.add_(problem.l2).masked_fill_(diagonal.eq(0), 1);
  }
  FunctionOperator scaling([&](const at::Tensor& r) { return r / diagonal; });
  Workspace workspace;
  examiner.move_to(w);
  const CgReport report =
      cg(hessian, g, at::empty_like(g), {std::min<std::int64_t>(200, 2 * g.numel()), 1e-6},
         workspace, &scaling);
  return {report.energy / 2, report.stop};
}

std::string uneven_features(const Problem& problem, const at::Tensor& squares) {
  const std::optional<LinearShape> shape = problem.linear_shape();
  std::vector<double> sizes = to_numbers(squares.sqrt());
  std::erase(sizes, 0.0);
  if (shape && shape->intercept) {
    sizes.push_back(1);
  }
  if (sizes.empty() || problem.train.shape.size() > 1 || problem.train.features.is_sparse_csr()) {
    return "";
  }
  const auto [least, most] = std::ranges::minmax(sizes);
  return most > 100 * least ? text("the features' scales run from ", rough(least), " to ",
                                   rough(most), " (set data.standardize)")
                            : "";
}

}  // namespace

Step product_not_finite() {
  return Step::failure(Reason::diverged, "a Hessian-vector product is not finite");
}

std::string small_shards(const Problem& problem) {
  const std::int64_t workers = problem.options.cluster.workers;
  const std::int64_t rows = problem.train.total_rows / workers;
  const std::int64_t features = problem.train.features.size(1);
  return workers > 1 && rows < features
             ? text("shards of ", rows, " rows are too small for ", features,
                    " features (use fewer cluster.workers, or a larger model.l2)")
             : "";
}

Ending diagnose(Ending ending, const at::Tensor& w, const Problem& problem, const Method& method,
                Examiner& examiner) {
  const auto [f, g] = examiner.evaluate(w);
  const at::Tensor squares = examiner.mean_squares();
  const double rounding = rounding_of(f, w, examiner);
  // A convex loss with the l2 term cannot fall by more than |g|^2 / (2 l2).
  Outlook outlook{dingo::dot(g, g) / (2 * problem.l2)};
  if (!problem.convex() || problem.penalised.defined() || !(outlook.fall <= rounding)) {
    outlook = outlook_at(w, g, problem, squares, examiner);
  }
  if (outlook.stop == SolverStop::not_finite) {
    return product_not_finite().ending.value_or(ending);
  }
  const bool bends_down = !problem.convex() && outlook.stop == SolverStop::non_positive_curvature;
  const bool single = w.scalar_type() == at::kFloat;
  if (!bends_down && outlook.fall <= rounding) {
    return {Reason::precision, text("a minimum, as far as ", single ? "float32" : "float64",
                                    " can tell: the objective can fall by no more than about ",
                                    rough(std::max(outlook.fall, 0.0)))};
  }

  std::vector<std::string> causes{uneven_features(problem, squares), small_shards(problem)};
  // Near a minimum, or on an ill-conditioned Hessian, the gradient is mostly rounding.
  if (single && !bends_down && (!causes[0].empty() || outlook.fall <= 1e4 * rounding)) {
    causes.emplace_back("float32 has too few digits (set dtype: float64)");
  }
  if (dynamic_cast<const SubspaceNewton*>(&method) == nullptr) {
    causes.push_back(text("the method does not suit the problem (try ", SubspaceNewton::name, ")"));
  } else if (!problem.linear_shape()) {
    causes.emplace_back("the loss has a kink here, or wrong derivatives (run dingo check)");
  }
  std::erase(causes, "");
  ending.message += bends_down
                        ? ", and this is no minimum: the objective curves downwards here"
                        : text(", and this is no minimum: the objective could fall by about ",
                               rough(outlook.fall));
  ending.message += causes.empty() ? "" : ". Likely causes: " + join(causes, "; ");
  return ending;
}

}  // namespace dingo
