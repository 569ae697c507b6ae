#include "dingo/methods/newton.h"

#include <ATen/ATen.h>

#include <cmath>

#include "dingo/cluster/supervisor.h"
#include "dingo/derivatives/triangles.h"
#include "dingo/methods/parts/curvature_pairs.h"
#include "dingo/methods/parts/finite.h"
#include "dingo/methods/parts/newton_model.h"
#include "dingo/problem/backends.h"
#include "dingo/solvers/vector_ops.h"

// The state holds f, g, a triangle of H, sigma, and the `age` of H in steps.

namespace dingo {

struct Newton::Expansion {
  double f = 0;  ///< With the l1 term.
  at::Tensor g = {};
  at::Tensor least = {};     ///< The least subgradient.
  at::Tensor triangle = {};  ///< Empty if it was not asked for.
  bool finite = true;        ///< Whether its entries for the free weights are.
};

Step Newton::step(State& state) {
  if (!state.tensors.contains("H")) {
    arrive(state, state.w, expand_at(state.w, true));
    TrustLoop::begin_cubic(state, 0, dingo::norm(state.tensors.at("g")));
  }
  if (state.numbers.at("age") > 0) {
    if (step_by_old_hessian(state)) {
      return {.size = 1};
    }
    arrive(state, state.w, expand_at(state.w, true));
  }
  const Face face = cluster_->box().face(state.w, state.tensors.at("g"));
  const FactoredHessian& h = factored(state, face);
  if (!h.definite() && !h.h.isfinite().all().item<bool>()) {
    return Step::failure(Reason::diverged, "the Hessian is not finite");
  }
  NewtonModel model(h, cluster_->box(), face, state);
  const double promise = model.whole.fall;
  if (h.saturated && step_to_zero(state)) {
    return {};
  }
  if (const Stall crawl(state, {"crawl/fall", "crawl/steps", 0.5, 29});
      !crawl.allows(promise, !h.singular || promise > 2 * crawl.low())) {
    return Step::failure(Reason::line_search_failed,
                         "Newton steps crawl, since the Hessian is singular to working precision");
  }

  // p = -H^-1 g if the cubic term would take little of its fall, and else the cubic model's
  // minimum.
  bool whole = false;
  Proposal step;
  const auto propose = [&](double& sigma, bool first) {
    whole = first && h.definite() && sigma * std::pow(model.whole.length, 3) <= promise;
    return step = whole ? model.whole_step() : model.cubic_step(sigma);
  };
  // Where parts of f cancel, it is far less exact than the gradient, which then judges a last step.
  const double f = state.numbers.at("f");
  const Rounding rounding(state.w, f);
  Expansion there;
  const auto try_step = [&](const Proposal&) {
    there = expand_at(step.point, !whole || wants_hessian(state));
    if (!there.finite || !can_go_on(cluster_->box(), state.w, step.point, there.g)) {
      return Finding{INFINITY};
    }
    return Finding{there.f, there.least,
                   whole && rounding.may_hide(promise) && rounding.may_hide(there.f - f) &&
                       h.whole_step(there.least).fall < promise / 4};
  };
  const TrustLoop trust(state, face.gradient, rounding);
  if (!trust.find_step(TrustLoop::Damping::cubic, propose, try_step)) {
    return Step::failure(Reason::line_search_failed, "no Newton step lowered the objective");
  }
  arrive(state, step.point, there);
  return {.size = whole ? std::optional(1.0) : std::nullopt};
}

/// Far out, a linear model's loss is nearly made of flat pieces, and Newton steps creep along them.
/// At 0 it never is, so that point is tried once. False if the objective is no lower there.
bool Newton::step_to_zero(State& state) {
  if (!problem_of(*cluster_).linear_shape() || !state.numbers.try_emplace("tried zero", 1).second) {
    return false;
  }
  const at::Tensor zero = cluster_->box().project(at::zeros_like(state.w));
  const Expansion there = zero.equal(state.w) ? Expansion{.f = INFINITY} : expand_at(zero, true);
  if (!(there.f < state.numbers.at("f") && there.finite && std::isfinite(dingo::norm(there.g)))) {
    return false;
  }
  arrive(state, zero, there);
  TrustLoop::begin_cubic(state, 0, dingo::norm(there.g));
  return true;
}

/// A whole BFGS step from the last Hessian. False if it does not lower the objective well.
bool Newton::step_by_old_hessian(State& state) {
  const Face face = cluster_->box().face(state.w, state.tensors.at("g"));
  const FactoredHessian& h = factored(state, face);
  if (!h.definite()) {
    return false;
  }
  const at::Tensor p = CurvaturePairs(state, 20).direction(
      face, [&](const at::Tensor& r) { return h.solve(r * h.s).mul_(h.s); });
  const Proposal step{face.project(state.w + p).to(state.w.scalar_type()), p,
                      -dingo::dot(face.gradient, p) / 2};
  const Expansion there = expand_at(step.point, wants_hessian(state));
  const bool good = there.finite && std::isfinite(dingo::norm(there.g)) &&
                    TrustLoop(state, face.gradient, Rounding(state.w, state.numbers.at("f")))
                        .accepts(step, {there.f, there.least}, 0.1);
  if (good) {
    arrive(state, step.point, there);
  }
  return good;
}

// A Hessian is kept beyond its time while each step still cuts the gradient to a tenth.
bool Newton::wants_hessian(const State& state) const {
  return state.numbers.at("age") >= static_cast<double>(options_.reuse) &&
         (options_.reuse == 0 || state.numbers.at("cut") > 0.1);
}

void Newton::arrive(State& state, const at::Tensor& w, const Expansion& there) const {
  const CurvaturePairs pairs(state, 20);
  const at::Tensor before = std::exchange(state.tensors["g"], there.g.clone());
  state.numbers["cut"] =
      before.defined() ? dingo::norm(there.least) /
                             (dingo::norm(cluster_->box().face(state.w, before).gradient) + 1e-300)
                       : 1;
  if (there.triangle.numel() > 0) {
    state.tensors["H"] = there.triangle;
    state.numbers["age"] = 0;
    pairs.forget();
  } else {
    ++state.numbers.at("age");
    pairs.add((w - state.w).to(at::kDouble), there.g - before);
  }
  state.numbers["f"] = there.f;
  state.w = w;
}

const FactoredHessian& Newton::factored(const State& state, const Face& face) {
  const at::Tensor& triangle = state.tensors.at("H");
  if (!factored_ || !factored_->triangle.is_same(triangle) ||
      (face.free.defined() && !face.free.equal(factored_->free))) {
    factored_ = std::make_shared<FactoredHessian>(triangle, face, state.numbers.at("f"),
                                                  rounding_unit(state.w.scalar_type()));
  }
  return *factored_;
}

Newton::Expansion Newton::expand_at(const at::Tensor& w, bool hessian) {
  cluster_->move_to(w);
  const Message reply = cluster_->exchange(hessian ? expansion_ : gradient_);
  const at::Tensor all = reply.vectors.flatten();
  const at::Tensor g = all.slice(0, 0, w.numel());
  const Box& box = cluster_->box();
  const Face face = box.face(w, g);
  const at::Tensor triangle = all.slice(0, w.numel());
  const bool finite =
      !hessian || std::isfinite(dingo::norm(triangle)) ||
      within_face(symmetric_from(triangle), face.free).isfinite().all().item<bool>();
  return {reply.numbers[0] + box.value(w), g, face.gradient, triangle, finite};
}

Newton::Newton(Cluster& cluster, const Options& options)
    : cluster_(&cluster),
      options_(options),
      gradient_(cluster.add_task_in(
          at::kDouble,
          [](Workers& workers, const Message&) { return workers.value_and_gradient(); })),
      expansion_(
          add_cut_task(cluster, at::kDouble, Cut::expansion, [](Workers& workers, const Message&) {
            const Message here = workers.value_and_gradient();
            return Message{at::cat({here[0], lower_triangle(workers.hessian_matrix())}),
                           here.numbers};
          })) {
  require_room_for_hessian(problem_of(cluster));
}

void NewtonOptions::describe(OptionVisitor& visitor) {
  visitor.count("reuse", reuse, Range::at_least(0),
                "further steps that a Hessian serves, with BFGS updates; it saves time and bytes");
}

DINGO_REGISTER_METHOD(Newton, "newton",
                      "Newton steps on the whole Hessian, which the workers send");

}  // namespace dingo
