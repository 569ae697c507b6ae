#include "dingo/methods/parts/preconditioner.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>

#include "dingo/libtorch/hooks.h"
#include "dingo/methods/parts/deflation.h"
#include "dingo/solvers/cg.h"
#include "dingo/solvers/function_operator.h"
#include "dingo/solvers/vector_ops.h"

namespace dingo {
namespace {

constexpr const char* learnt_mu = "relative mu";
constexpr const char* known_error = "sampling error";

/// A Hessian plus a further multiple of the identity.
class Shifted final : public LinearOperator {
 public:
  Shifted(LinearOperator& inner, double shift) : inner_(&inner), shift_(shift) {}
  void apply(const at::Tensor& x, const at::Tensor& y) override {
    inner_->apply(x, y);
    if (shift_ != 0) {
      axpby(shift_, x, 1, y);
    }
  }

 private:
  LinearOperator* inner_;
  double shift_;
};

// The Hessian of s rows is off by about its trace over s, in the directions that those rows hardly
// see. One product with random signs estimates that trace (Hutchinson 1989), apart from the
// deflated directions, which any sample sees well.
double sampling_error(LocalProblem& local, const at::Tensor& signs, double shift) {
  const at::Tensor& product = local.spare(0);
  local.apply(signs, product);
  const double trace = dingo::dot(signs, product) - shift * dingo::dot(signs, signs);
  return std::max(trace, 0.0) / static_cast<double>(local.rows());
}

/// Finds the sampling `error` if it is needed and not given.
at::Tensor solve_by_cg(const Preconditioner& options, Cluster& cluster, const at::Tensor& r,
                       double tolerance, LinearOperator* deflation, double relative_mu,
                       std::optional<double>& error) {
  at::Tensor signs;
  if (relative_mu > 0 && !error) {
    signs = at::empty(r.sizes(), r.scalar_type())
                .bernoulli_(0.5, host_generator(cluster.seed()))
                .mul_(2)
                .sub_(1)
                .to(r.device());
    if (deflation != nullptr) {
      deflation->apply(signs.clone(), signs);
    }
  }
  const auto local_cg = [&](LocalProblem& local) {
    if (signs.defined()) {
      error = sampling_error(local, signs, options.mu + cluster.l2());
    }
    Shifted hessian(local, relative_mu * error.value_or(0));
    cg(hessian, local.given(0), local.result(0), {options.iterations, tolerance}, local.workspace(),
       deflation);
  };
  return cluster.solve_beside_driver({.given = r.unsqueeze(0),
                                      .shift = options.mu,
                                      .solve = local_cg,
                                      .small_basis = deflation == nullptr && !signs.defined(),
                                      .negligible_curvature = options.negligible_curvature,
                                      .sampled_rows = options.sampled_rows})[0];
}

}  // namespace

void Preconditioner::describe(OptionVisitor& visitor) {
  visitor.flag("preconditioner", enabled, "precondition with the first worker's Hessian plus mu I");
  visitor.number("mu", mu, Range::at_least(0), "the preconditioner's shift");
  visitor.count("preconditioner_iterations", iterations, Range::at_least(1),
                "most local CG steps in applying it");
  visitor.count("deflation", deflation, Range::at_least(0),
                "principal directions of a linear model's features that those steps need not find");
  visitor.number(
      "negligible_curvature", negligible_curvature, Range::between(0, 1),
      "on the tuned path, it leaves out rows with less than this share of the mean curvature");
  visitor.count(
      "sampled_rows", sampled_rows, Range::at_least(0),
      "it takes about this many rows, which the tuned path draws by their curvature; 0 is all");
  visitor.number(
      "relative_mu", relative_mu, Range::at_least(0),
      "mu gains this times the Hessian's trace over its rows, and lbfgs adapts the factor");
  visitor.flag("preconditioner_float32", float32,
               "whether it works on a float32 copy of the shard, if the loss has a closed form");
}

void Preconditioner::check(const Cluster& cluster) const {
  if (enabled && deflation > 0 && !cluster.linear_shape()) {
    throw InputError("deflation needs a linear model; set it to 0");
  }
}

at::Tensor Preconditioner::solve(Cluster& cluster, const at::Tensor& r, double tolerance) const {
  std::optional<double> error;
  return solve_by_cg(*this, cluster, r, tolerance, nullptr, relative_mu, error);
}

at::Tensor Preconditioner::solve(Cluster& cluster, State& state, const at::Tensor& r,
                                 double tolerance) const {
  const at::Tensor b = float32 && cluster.linear_form() ? r.to(at::kFloat) : r;
  const double learnt =
      state.numbers.contains(learnt_mu) ? state.numbers.at(learnt_mu) : relative_mu;
  const std::optional<LinearShape> shape = cluster.linear_shape();
  const bool deflates = deflation > 0 && shape;
  if (deflates && !state.tensors.contains("deflation")) {
    state.tensors["deflation"] =
        deflation_basis(cluster, *shape, deflation, mu + cluster.l2(), b.options(), sampled_rows);
  }
  FunctionOperator flatten([&](const at::Tensor& v) {
    return deflated(shape.value_or(LinearShape()), state.tensors.at("deflation"), v);
  });
  // The error changes ever more slowly, so it is measured in iterations 0, 1, 2, 4, 8 and so on.
  std::optional<double> error;
  if (state.numbers.contains(known_error) && (state.iteration & (state.iteration - 1)) != 0) {
    error = state.numbers.at(known_error);
  }
  const at::Tensor solved =
      solve_by_cg(*this, cluster, b, tolerance, deflates ? &flatten : nullptr, learnt, error);
  if (error) {
    state.numbers[known_error] = *error;
  }
  return solved.to(r.scalar_type());
}

// Steps that meet more curvature than they expect have trusted the sample too far.
void Preconditioner::learn(State& state, double curvature_ratio) const {
  if (enabled && relative_mu > 0 && std::isfinite(curvature_ratio)) {
    double& learnt = state.numbers.try_emplace(learnt_mu, relative_mu).first->second;
    learnt = std::clamp(learnt * std::pow(std::clamp(curvature_ratio, 0.25, 4.0), 0.25),
                        1e-3 * relative_mu, 1e2 * relative_mu);
  }
}

}  // namespace dingo
