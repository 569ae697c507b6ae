#include "dingo/baselines/newton.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <optional>

#include "dingo/baselines/curvature_pairs.h"
#include "dingo/cluster/supervisor.h"
#include "dingo/derivatives/rounding.h"
#include "dingo/derivatives/triangles.h"
#include "dingo/methods/quadratic.h"
#include "dingo/methods/symmetric.h"
#include "dingo/methods/trust.h"
#include "dingo/solvers/vector_ops.h"

// The state holds f, g, a triangle of H, sigma, and the `age` of H in steps.

namespace dingo {

namespace {

/// Whether many steps in a row on a singular Hessian have not halved the fall that it promises.
bool crawls(State& state, bool singular, double fall) {
  constexpr double patience = 30;
  double& mark = state.numbers.try_emplace("crawl/fall", fall).first->second;
  double& steps = state.numbers["crawl/steps"];
  if (!singular || fall < mark / 2 || fall > 2 * mark) {
    mark = fall;
    steps = 0;
  }
  return ++steps > patience;
}

}  // namespace

struct Newton::Expansion {
  double f = 0;  ///< With the l1 term.
  at::Tensor g;
  at::Tensor least;     ///< The least subgradient.
  at::Tensor triangle;  ///< Empty if it was not asked for.
};

/// H in the variables c = p / s, in which it has a unit diagonal, on the host. Only the
/// free weights count.
class Newton::Factored {
 public:
  // Where rounding could have made H singular, a shift of that size keeps steps out of its null
  // space.
  Factored(const at::Tensor& triangle, const at::Tensor& free, double epsilon)
      : triangle(triangle),
        free(free),
        h(within_face(symmetric_from(triangle.cpu()), free)),
        s(unit_scaling(h)) {
    h.mul_(s).mul_(s.unsqueeze(1));
    for (const double shift : {0.0, 16 * epsilon + 1e-12}) {
      if (shift > 0) {
        h.diagonal().add_(shift);
      }
      const auto [lower, failure] = at::linalg_cholesky_ex(h.t());
      if (failure.item<int>() == 0 &&
          (shift > 0 || std::ranges::min(to_numbers(lower.diagonal())) > std::sqrt(64 * epsilon))) {
        lower_ = lower;
        singular = shift > 0;
        return;
      }
    }
  }

  bool definite() const { return lower_.defined(); }
  /// h^-1 b, if it is.
  at::Tensor solve(const at::Tensor& b) const {
    const at::Tensor half = at::linalg_solve_triangular(lower_, b.unsqueeze(1), /*upper=*/false);
    return at::linalg_solve_triangular(lower_.t(), half, /*upper=*/true).flatten();
  }

  /// What a whole step from a point with the gradient `g` would be, and would lower f by.
  CubicModel::Minimum whole_step(const at::Tensor& g) const {
    const at::Tensor slope = g.cpu() * s;
    const at::Tensor c = solve(-slope);
    return {c, dingo::norm(c), -dingo::dot(c, slope) / 2};
  }

  /// The point that `step` leads to from `w`. If a wall is in the way, the step becomes the minimum
  /// within the box of the model with that shift.
  at::Tensor destination(CubicModel::Minimum& step, double shift, const Box& box, const Face& face,
                         const at::Tensor& w, const at::Tensor& g) const {
    at::Tensor straight = w + face.masked((step.c * s).to(g.device()));
    if (!box.restricts() || face.project(straight).equal(straight)) {
      return straight;
    }
    shift *= 1.01;  // A cubic step's own may leave the matrix singular.
    const std::optional<BoxStep> found =
        box_step(*matrix_quadratic(h / s / s.unsqueeze(1), shift / s.square()), box, w.cpu(),
                 g.cpu(), free.cpu());
    if (!found) {
      return face.project(straight);
    }
    step.c = found->p / s;
    step.length = dingo::norm(step.c);
    step.fall = found->fall + shift * step.length * step.length / 2;
    return found->point.to(g.device());
  }

  at::Tensor triangle;
  at::Tensor free;
  at::Tensor h;
  at::Tensor s;
  bool singular = false;

 private:
  at::Tensor lower_;
};

Step Newton::step(State& state) {
  if (!state.tensors.contains("H")) {
    arrive(state, state.w, expand_at(state.w, true));
    TrustRule::begin(state, 0, dingo::norm(state.tensors.at("g")));
  }
  if (state.numbers.at("age") > 0) {
    if (step_by_old_hessian(state)) {
      return {.size = 1};
    }
    arrive(state, state.w, expand_at(state.w, true));
  }
  const Box& box = cluster_->box();
  const Face face = box.face(state.w, state.tensors.at("g"));
  const Factored& hessian = factored(state, face);
  if (!hessian.definite() && !hessian.h.isfinite().all().item<bool>()) {
    return Step::failure(Reason::diverged, "the Hessian is not finite");
  }
  const double f = state.numbers.at("f");
  const at::Tensor& g = face.gradient;
  const CubicModel::Minimum whole =
      hessian.definite() ? hessian.whole_step(g) : CubicModel::Minimum();
  if (crawls(state, hessian.singular, whole.fall)) {
    return Step::failure(Reason::line_search_failed,
                         "Newton steps crawl, since the Hessian is singular to working precision");
  }

  TrustRule rule(state, f);
  std::optional<CubicModel> model;
  for (int refused = 0; refused < 50; ++refused) {
    // The whole step, if the cubic term would take little of its fall.
    const double cube = std::pow(whole.length, 3);
    const bool plain = hessian.definite() && refused == 0 && rule.sigma() * cube <= whole.fall;
    if (!plain && !model) {
      const at::Tensor slope = g.cpu() * hessian.s;
      model.emplace(slope, hessian.h);
      rule.require_sigma(cube > 0 ? 0.1 * whole.fall / cube
                                  : 0.1 / std::sqrt(std::abs(f) + dingo::dot(slope, slope)));
    }
    CubicModel::Minimum step = plain ? whole : model->minimum(rule.sigma());
    const at::Tensor next = hessian
                                .destination(step, plain ? 0 : rule.sigma() * step.length, box,
                                             face, state.w, state.tensors.at("g"))
                                .to(state.w.scalar_type());
    const at::Tensor p = (step.c * hessian.s).to(g.device());
    if (next.equal(state.w) || (refused > 0 && rule.hides(step.fall))) {
      break;
    }
    const Expansion there = expand_at(next, !plain || wants_hessian(state));
    // Where residuals cancel, f is far less exact than the gradient, which then judges a last step.
    const double small = std::sqrt(rounding_unit(next.scalar_type())) * std::abs(f);
    const bool refines = plain && whole.fall <= small && there.f - f <= small &&
                         hessian.whole_step(there.least).fall < whole.fall / 4;
    if (refines || rule.accepts(step, p, g, there.f, there.least)) {
      arrive(state, next, there);
      return {.size = plain ? std::optional(1.0) : std::nullopt};
    }
  }
  return Step::failure(Reason::line_search_failed, "no Newton step lowered the objective");
}

/// A whole BFGS step from the last Hessian. False if it does not lower the objective well.
bool Newton::step_by_old_hessian(State& state) {
  const Face face = cluster_->box().face(state.w, state.tensors.at("g"));
  const Factored& hessian = factored(state, face);
  const at::Tensor& g = face.gradient;
  if (!hessian.definite()) {
    return false;
  }
  const at::Tensor p = CurvaturePairs(state, 20).direction(face, [&](const at::Tensor& r) {
    return hessian.solve(r.cpu() * hessian.s).mul_(hessian.s).to(r.device());
  });
  const at::Tensor next = face.project(state.w + p).to(state.w.scalar_type());
  const Expansion there = expand_at(next, wants_hessian(state));
  const double fall = state.numbers.at("f") - there.f;
  const bool good = TrustRule(state, there.f).hides(std::abs(fall))
                        ? dingo::norm(there.least) < 0.9 * dingo::norm(g)
                        : fall > -0.05 * dingo::dot(g, p);
  if (good) {
    state.numbers["least"] = dingo::norm(there.least);
    arrive(state, next, there);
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

const Newton::Factored& Newton::factored(const State& state, const Face& face) {
  const at::Tensor& triangle = state.tensors.at("H");
  if (!factored_ || !factored_->triangle.is_same(triangle) ||
      (face.free.defined() && !face.free.equal(factored_->free))) {
    factored_ =
        std::make_shared<Factored>(triangle, face.free, rounding_unit(state.w.scalar_type()));
  }
  return *factored_;
}

Newton::Expansion Newton::expand_at(const at::Tensor& w, bool hessian) {
  cluster_->move_to(w);
  const Message reply = cluster_->exchange(hessian ? expansion_ : gradient_);
  const at::Tensor all = reply.vectors.flatten();
  const at::Tensor g = all.slice(0, 0, w.numel());
  const Box& box = cluster_->box();
  return {reply.numbers[0] + box.value(w), g, box.face(w, g).gradient, all.slice(0, w.numel())};
}

Newton::Newton(Cluster& cluster, const Options& options)
    : cluster_(&cluster),
      options_(options),
      gradient_(cluster.add_task_in(
          at::kDouble,
          [](Workers& workers, const Message&) { return workers.value_and_gradient(); })),
      expansion_(cluster.add_task_in(at::kDouble, [](Workers& workers, const Message&) {
        const Message here = workers.value_and_gradient();
        return Message{at::cat({here[0], lower_triangle(workers.hessian_matrix())}), here.numbers};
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
