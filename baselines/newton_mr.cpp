// Roosta, Liu, Xu and Mahoney, "Newton-MR: Newton's Method Without Smoothness or Convexity" (2018).

#include <ATen/ATen.h>

#include "dingo/cluster/cluster.h"
#include "dingo/methods/parts/batched_search.h"
#include "dingo/run/endings.h"
#include "dingo/run/method.h"
#include "dingo/solvers/function_operator.h"
#include "dingo/solvers/minres_qlp.h"
#include "dingo/solvers/vector_ops.h"

namespace dingo {
namespace {

class NewtonMr final : public Method {
 public:
  struct Options {
    double rho = 1e-4;
    std::int64_t trial_steps = 4;
    SolverOptions solver = {};

    void describe(OptionVisitor& visitor) {
      describe_rho(visitor, rho);
      describe_trial_steps(visitor, trial_steps);
      describe_solver(visitor, solver);
    }
  };
  static constexpr Caption caption{"Newton-MR", 20};
  static constexpr bool gives_way = true;

  NewtonMr(Cluster& cluster, const Options& options)
      : cluster_(&cluster), options_(options), line_search_(cluster, options.rho) {}

  Step step(State& state) override {
    cluster_->move_to(state.w);
    const at::Tensor g =
        state.tensors.contains("g") ? state.tensors.at("g") : cluster_->evaluate().gradient;

    // p = -H^+ g, with one exchange for each product. The first is along g, and so gives Hg.
    at::Tensor hg;
    FunctionOperator hessian([&](const at::Tensor& v) {
      const at::Tensor hv = cluster_->hessian_product(v);
      hg = hg.defined() ? hg : hv * (dingo::dot(g, g) / dingo::dot(g, v));
      return hv;
    });
    const at::Tensor p = at::empty_like(g);
    if (minres_qlp(hessian, -g, p, options_.solver, workspace_).stop == SolverStop::not_finite) {
      return product_not_finite();
    }

    const auto accepted =
        hg.defined() ? line_search_.search(state.w, g, p, dingo::dot(p, hg),
                                           lazy_offer(state, options_.trial_steps), hg, false)
                     : std::nullopt;
    if (!accepted) {
      return no_step_found("gradient norm");
    }
    state.w = accepted->w;
    state.tensors["g"] = accepted->gradient;
    remember_step(state, accepted->halvings);
    return {.size = step_size(accepted->halvings), .gradient_ratio = accepted->gradient_ratio};
  }

 private:
  Cluster* cluster_;
  Options options_;
  GradientSearch line_search_;
  Workspace workspace_;
};

}  // namespace

DINGO_REGISTER_METHOD(NewtonMr, "newton-mr",
                      "least-squares Newton steps by distributed MINRES-QLP");

}  // namespace dingo
