#include "dingo/methods/auto.h"

#include <algorithm>
#include <array>
#include <cmath>

#include "dingo/cluster/supervisor.h"
#include "dingo/methods/auto_opening.h"
#include "dingo/methods/gauss_newton.h"
#include "dingo/methods/lbfgs.h"
#include "dingo/methods/newton.h"
#include "dingo/methods/parts/gauss_newton_model.h"
#include "dingo/methods/subspace_newton.h"
#include "dingo/problem/linearisation.h"
#include "dingo/problem/sampled_factors.h"
#include "dingo/run/defaults.h"

namespace dingo {
namespace {

/// Checkpoints hold these numbers.
enum Choice : int {
  by_subspace,
  by_newton,
  by_thrifty_newton,
  by_sampled_lbfgs,
  by_lbfgs,
  by_newton_cg,
  by_scaled_lbfgs,
  by_gauss_newton
};
constexpr const char* choice_key = "auto/choice";
constexpr const char* first_key = "auto/first";            // The choice before any recovery,
constexpr const char* recoveries_key = "auto/recoveries";  // and how many there were.
constexpr std::array descriptions{"subspace-newton",
                                  "newton",
                                  "newton, reusing its Hessians",
                                  "lbfgs, preconditioned by a sample of the rows",
                                  "lbfgs",
                                  "lbfgs, preconditioned by Newton-CG",
                                  "lbfgs, scaled by the features",
                                  "gauss-newton"};

/// Whether the loss is a sum of squares whose J'J takes about a second at most.
bool affordable_squares(const Problem& problem) {
  const auto [n, only] = squares_in(problem);
  const auto d = static_cast<double>(problem.start.numel());
  return only && (d <= 32 || n * d * std::min(2 * n, d) <= 4e10) &&
         gram_form(problem, GaussNewtonOptions().dense_limit) != GramForm::products;
}

bool has_cheap_factor(const Problem& problem) {
  const GramForm form = gram_form(problem, GaussNewtonOptions().dense_limit);
  return form == GramForm::jacobian ||
         (form == GramForm::triangle &&
          squares_in(problem).residuals * std::pow(problem.start.numel(), 2) <= 1e9);
}

/// As this rank sees it. Which candidates there are depends only on what the ranks agree on.
struct ProblemSize {
  explicit ProblemSize(const Problem& problem)
      : weights(static_cast<double>(problem.start.numel())),
        rows(static_cast<double>(problem.train.total_rows)),
        features(problem.train.features.size(1)),
        linear(problem.linear_shape().has_value()),
        sparse(problem.train.features.is_sparse_csr()),
        smooth(problem.twice_differentiable),
        squares((!linear || problem.terms) && affordable_squares(problem)),
        boxed(problem.box.restricts()),
        alone(problem.options.cluster.workers == 1),
        telling(!sparse && problem.train.mass_of(0) > 0) {}

  /// A linear model's Hessian costs one symmetric product, and any other's a product for each
  /// weight.
  bool few_weights() const {
    if (!linear) {
      return smooth && weights <= 32;
    }
    return weights <= 1024 || (weights <= 2048 && (sparse || rows * weights * weights <= 2e10));
  }
  bool costly_hessian() const { return linear && rows * weights * weights > 1e7; }
  bool suits(Choice choice) const {
    return choice == by_sampled_lbfgs ? telling : choice != by_gauss_newton || squares;
  }
  Choice by_seconds() const {
    if (squares) {
      return by_gauss_newton;
    }
    if (few_weights() || !linear) {
      return !few_weights() ? by_lbfgs : costly_hessian() ? by_thrifty_newton : by_newton;
    }
    return boxed || telling || (sparse && alone) ? linear_lbfgs() : by_lbfgs;
  }
  /// The preconditioners know nothing of walls.
  Choice linear_lbfgs() const {
    return boxed ? by_scaled_lbfgs : sparse && alone ? by_newton_cg : by_sampled_lbfgs;
  }

  double weights;
  double rows;
  std::int64_t features;
  bool linear;
  bool sparse;
  bool smooth;
  bool squares;
  bool boxed;
  bool alone;
  /// Whether the first worker's rows say much of the others' features, as sparse ones do not.
  bool telling;
};

LbfgsOptions lbfgs_options(const ProblemSize& size, Choice choice) {
  LbfgsOptions options{.line_search = "approximate-wolfe"};
  // The pairs must fit, and a step with them should cost less than a pass over the rows.
  const double affordable = (size.linear && size.sparse ? 1e6 : 1e8) / size.weights;
  options.memory = std::llround(std::clamp(affordable, 5.0, 100.0));
  if (choice == by_sampled_lbfgs) {
    options.preconditioner = {.enabled = true,
                              .mu = 0,
                              .iterations = 14,
                              .deflation = 64,
                              .sampled_rows = std::max<std::int64_t>(4096, size.features * 7 / 4),
                              .relative_mu = 0.3};
  } else if (choice == by_lbfgs) {
    options.whiten_inputs = size.linear || !size.telling ? 0 : 64;
  } else if (choice == by_scaled_lbfgs) {
    options.scale_features = true;
  } else if (choice == by_newton_cg) {
    options.memory = 2;
    options.preconditioner = {.enabled = true, .mu = 0, .iterations = 100, .float32 = true};
    options.preconditioner_tolerance = 0.2;
  }
  return options;
}

/// A Hessian serves for about as long as it took to form.
NewtonOptions thrifty_options(const ProblemSize& size) {
  return {std::llround(std::clamp(size.weights / 32, 1.0, 6.0))};
}

/// Rough seconds to a minimum on the modelled network, from the rounds that each method typically
/// needs and a machine of 20 GFLOP/s.
double rough_seconds(Choice choice, const ProblemSize& size, const NetworkOptions& network) {
  const double d = size.weights;
  const double pass = 4 * size.rows * (size.sparse ? std::min(d, 100.0) : d) / 2e10;
  const auto modelled = [&](double rounds, double passes, double numbers) {
    const std::int64_t bytes = std::llround(rounds * numbers * 8);
    // Only the points go down, in every second round.
    const std::int64_t down = std::min<std::int64_t>(bytes, std::llround(rounds * d * 4));
    return network.modelled_seconds(
        rounds * passes * pass,
        {.rounds = std::llround(rounds), .link_bytes = bytes, .link_bytes_up = bytes - down});
  };
  switch (choice) {
    case by_newton:
      return modelled(20, size.linear ? 1 + d / 8 : d, d * d / 4);
    case by_gauss_newton:
      return modelled(200, 1 + d / 32, d * d / 8);
    case by_thrifty_newton:
      return modelled(40, 1 + d / 32, d * d / 16);
    case by_subspace:
      return modelled(100, 15, 6 * d);
    case by_sampled_lbfgs:
      return modelled(150, 1, d);
    case by_newton_cg:
      return modelled(30, 10, d);
    case by_lbfgs:
    case by_scaled_lbfgs:
      break;
  }
  return modelled(1000, 0.5, d);
}

}  // namespace

Step Auto::step(State& state) {
  const auto kept = state.numbers.find(choice_key);
  const int choice = kept == state.numbers.end() ? choice_ : static_cast<int>(kept->second);
  if (!candidates_.contains(choice)) {
    throw InputError(text("cannot resume: auto chose ", descriptions.at(choice),
                          ", which does not suit this model's derivatives"));
  }
  Method& method = *candidates_.at(choice);
  Step taken = opening_ ? opening_->step(state, method) : method.step(state);
  state.numbers[choice_key] = choice;
  return taken;
}

// newton sees the curvature that gauss-newton leaves out, and gauss-newton keeps twice the digits.
bool Auto::recover(State& state, Reason reason) {
  constexpr double most_recoveries = 4;
  const auto number = [&](const char* key, double otherwise) {
    return state.numbers.contains(key) ? state.numbers.at(key) : otherwise;
  };
  const auto choice = static_cast<int>(number(choice_key, choice_));
  const double recoveries = number(recoveries_key, 0);
  const bool newton_failed =
      reason != Reason::gradient_norm && (choice == by_newton || choice == by_thrifty_newton);
  const Choice next = newton_failed ? by_gauss_newton : by_newton;
  const Problem& problem = problem_of(*cluster_);
  const bool affordable = ProblemSize(problem).few_weights() ||
                          (problem.start.numel() <= 200 && layers_of(problem).size() <= 1);
  // A method that took over and made no step has left no f.
  if (!candidates_.contains(next) || !affordable || recoveries >= most_recoveries ||
      (recoveries > 0 && !state.numbers.contains("f"))) {
    return false;
  }
  state.numbers = {
      {first_key, number(first_key, choice)}, {choice_key, next}, {recoveries_key, recoveries + 1}};
  state.tensors.clear();
  return true;
}

void Auto::plan_for(const RunOptions& run) {
  const Problem& problem = problem_of(*cluster_);
  ProblemSize size(problem);
  const StopOptions& stop = run.stop;
  const Call call{
      .terms = problem.terms != nullptr,
      .workers = run.workers_given.value_or(cluster_->size() > problem.transport->size()),
      .stop = stop,
      .aim = options_.aim};
  const bool by_rounds = defaults_for(call).aim == "rounds";
  if (opening_) {
    opening_->plan_for(run, by_rounds);
  }
  if (by_rounds && size.smooth && !size.boxed) {
    // Newton's first steps may lower the objective less, and it may find another local minimum.
    const bool ample = stop.rounds.value_or(40) >= 40 && stop.iterations.value_or(20) >= 20;
    choice_ = size.few_weights() && problem.convex() && ample ? by_newton : by_subspace;
    return;
  }
  // A linear term's J'J is its Hessian, and only a factor of J is worth more. With such layers as
  // an LSTM, L-BFGS takes hundreds of steps in the time of one Jacobian.
  size.squares =
      size.squares && (size.linear ? has_cheap_factor(problem)
                                   : size.few_weights() ||
                                         !Linearisation(problem, GramForm::matrix).needs_passes());
  choice_ = size.by_seconds();
  for (const auto& candidate : candidates_) {
    if (run.network && size.suits(Choice{candidate.first}) &&
        rough_seconds(Choice{candidate.first}, size, *run.network) * 2 <
            rough_seconds(Choice{choice_}, size, *run.network)) {
      choice_ = candidate.first;
    }
  }
}

// Every rank makes all the candidates, since only the driver knows what a resumed run chose.
Auto::Auto(Cluster& cluster, const Options& options) : cluster_(&cluster), options_(options) {
  const Problem& problem = problem_of(cluster);
  const ProblemSize size(problem);
  const auto add_lbfgs = [&](Choice choice) {
    candidates_[choice] = std::make_shared<Lbfgs>(cluster, lbfgs_options(size, choice));
  };
  add_lbfgs(by_lbfgs);
  if (size.linear) {
    add_lbfgs(size.linear_lbfgs());
  }
  if (size.smooth && !size.boxed) {
    candidates_[by_subspace] = std::make_shared<SubspaceNewton>(cluster, SubspaceNewton::Options());
  }
  if (affordable_squares(problem)) {
    candidates_[by_gauss_newton] = std::make_shared<GaussNewton>(cluster, GaussNewton::Options());
  }
  if (size.smooth && size.weights <= 2048) {
    candidates_[by_newton] = std::make_shared<Newton>(cluster, Newton::Options());
  }
  if (size.linear && size.weights <= 2048) {
    candidates_[by_thrifty_newton] = std::make_shared<Newton>(cluster, thrifty_options(size));
  }
  if (Opening::suits(problem)) {
    opening_ = std::make_shared<Opening>(cluster);
  }
}

std::string Auto::chosen(const State& state) {
  const auto kept = state.numbers.find(choice_key);
  std::string layers = Kfac::found(state);
  if (kept == state.numbers.end()) {
    return layers;
  }
  std::string choice = descriptions.at(static_cast<std::size_t>(kept->second));
  if (const auto first = state.numbers.find(first_key);
      first != state.numbers.end() && first->second != kept->second) {
    choice = text(descriptions.at(static_cast<std::size_t>(first->second)), "; then ", choice);
  }
  return layers.empty()
             ? choice
             : text("kfac, with ", layers, Opening::lasts(state) ? "" : "; then " + choice);
}

void AutoOptions::describe(OptionVisitor& visitor) {
  visitor.choice("aim", aim, {"auto", "seconds", "rounds"},
                 "what to save; auto is rounds if workers is set, or a model has a budget in "
                 "rounds or iterations");
}

DINGO_REGISTER_METHOD(Auto, Auto::name,
                      "chooses a method and its options, and runs to convergence");

}  // namespace dingo
