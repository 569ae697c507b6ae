#include "dingo/run/endings.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <iomanip>

#include "dingo/cluster/message.h"
#include "dingo/derivatives/stored_rows.h"
#include "dingo/problem/penalty.h"
#include "dingo/problem/summands.h"
#include "dingo/solvers/cg.h"
#include "dingo/solvers/function_operator.h"
#include "dingo/solvers/vector_ops.h"

namespace dingo {

std::string small_shards(const Problem& problem) {
  const std::int64_t workers = problem.options.cluster.workers;
  const std::int64_t rows = problem.train.total_rows / workers;
  const std::int64_t features = problem.train.features.size(1);
  return !is_indexed(problem) && workers > 1 && rows < features
             ? text("shards of ", rows, " rows are too small for ", features,
                    " features (use fewer cluster.workers, or a larger model.l2)")
             : "";
}

// A feature's size is that of its values other than 0, so that a rare one does not count as small.
std::string uneven_features(const Problem& problem) {
  const at::Tensor& x = problem.train.features;
  if (x.scalar_type() == at::kLong || problem.train.rows() == 0) {
    return "";
  }
  const std::int64_t entries = (x.is_sparse_csr() ? x._nnz() : x.numel()) / x.size(0) + 1;
  const Shards sample = spread_sample(problem.train, (std::int64_t{1} << 16) / entries + 16);
  const at::Tensor counts = column_powers(sample, 0);
  const at::Tensor enough = counts >= std::min<std::int64_t>(8, sample.rows() / 2 + 1);
  std::vector<double> sizes =
      to_numbers((column_powers(sample, 2) / counts).masked_select(enough).sqrt());
  if (const std::optional<LinearShape> shape = problem.linear_shape(); shape && shape->intercept) {
    sizes.push_back(1);
  }
  if (sizes.empty()) {
    return "";
  }
  const auto [least, most] = std::ranges::minmax(sizes);
  return most > 100 * least
             ? text(std::setprecision(2), "the features' scales run from ", least, " to ", most,
                    " (standardize them; a config has data.standardize)")
             : "";
}

// Without the term, Newton's method would take the step H^-1 (l2 w). A few steps of CG fall short
// of that, so the warning is never overstated.
std::string pull_of_penalty(const Snapshot& last, const Problem& problem, Examiner& examiner) {
  const at::Tensor& w = last.state.w;
  const at::Tensor pull = problem.penalised_part(w) * problem.l2;
  const bool settled = last.row.gradient_norm < 0.1 * dingo::norm(pull);
  if (!settled || !problem.twice_differentiable) {
    return "";
  }
  const at::Tensor free = problem.box.restricts()
                              ? problem.box.face(w, examiner.evaluate(w).gradient).free
                              : at::Tensor();
  examiner.move_to(w);
  FunctionOperator hessian(
      [&](const at::Tensor& v) { return examiner.product(v, free).to(v.scalar_type()); });
  const at::Tensor step = at::empty_like(w);
  Workspace workspace;
  const double fall = cg(hessian, pull, step, {10, 1e-2}, workspace).energy / 2;
  const double loss = last.row.objective - Penalty(problem).value(w) - problem.box.value(w);
  const double share = dingo::norm(step) / dingo::norm(w);
  return share > 0.02 && fall > 0.01 * std::abs(loss)
             ? text(std::setprecision(2), "l2 was not given, so it is 1/n = ", problem.l2,
                    ", and that penalty has moved the weights by at least ",
                    std::lround(100 * share), "%. Give l2, as 0 for a plain fit")
             : "";
}

}  // namespace dingo
