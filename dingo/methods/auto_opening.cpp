#include "dingo/methods/auto_opening.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "dingo/cluster/supervisor.h"
#include "dingo/problem/sampled_factors.h"

namespace dingo {
namespace {

constexpr const char* lap_key = "auto/lap";  // f at the start of the current lap.
constexpr std::int64_t lap = 5;
constexpr std::int64_t catching_up = 120;  // Rounds.

/// Whether the factors cost little beside the gradient.
bool has_many_rows(const Problem& problem) {
  return problem.train.total_rows >= 4 * KfacOptions().sampled_rows;
}

/// What Kfac::found tells.
std::map<std::string, double> findings_in(std::map<std::string, double> numbers) {
  std::erase_if(numbers, [](const auto& entry) { return !entry.first.starts_with("kfac/"); });
  return numbers;
}

/// Empty unless the model is a network that kfac suits.
std::vector<Layer> suitable_layers(const Problem& problem) {
  const std::int64_t d = problem.start.numel();
  if (d < 1000 || problem.linear_shape() || problem.terms || problem.box.restricts()) {
    return {};
  }
  const std::vector<Layer> layers = layers_of(problem);
  const FactorLayout layout(layers, problem.model->trainable(), KfacOptions().block);
  return layout.slopes <= d / 10 && layout.all <= 10'000'000 ? layers : std::vector<Layer>();
}

}  // namespace

bool Opening::suits(const Problem& problem) {
  return !suitable_layers(problem).empty();
}

bool Opening::gains(const Problem& problem, const RunOptions& run, bool by_rounds) {
  // An iteration of the other methods does more than one of kfac's.
  const std::vector<Layer> layers = suitable_layers(problem);
  if (layers.empty() || run.stop.iterations || run.stop.rounds.value_or(20) < 20 ||
      run.link.compress.up.compresses() || run.link.compress.down.compresses()) {
    return false;
  }
  // Given time, subspace-newton takes a small penalised classifier to a slightly lower minimum.
  const bool caught_up = problem.l2 > 0 && !has_many_rows(problem) &&
                         problem.residuals_per_row == 0 &&
                         run.stop.rounds.value_or(catching_up + 1) > catching_up;
  // L-BFGS is as quick on a shallow or a small perceptron, and gauss-newton on few weights.
  return (by_rounds && !caught_up) || (layers.size() > 2 && has_many_rows(problem)) ||
         std::ranges::count(layers, Layer::Kind::convolution, &Layer::kind) > 0 ||
         (problem.residuals_per_row > 0 && problem.start.numel() > 4000);
}

bool Opening::lasts(const State& state) {
  return state.numbers.contains(lap_key);
}

void Opening::plan_for(const RunOptions& run, bool by_rounds) {
  const Problem& problem = problem_of(*cluster_);
  gains_ = gains(problem, run, by_rounds);
  least_fall_ = by_rounds || has_many_rows(problem) || problem.residuals_per_row > 0 ? 0.03 : 0.25;
}

Step Opening::step(State& state, Method& next) {
  if (state.iteration == 0 ? !gains_ : !lasts(state)) {
    std::map<std::string, double> findings = findings_in(state.numbers);
    Step step = next.step(state);
    state.numbers.merge(findings);
    return step;
  }
  Step step = kfac_.step(state);
  bool slowed = std::exchange(step.ending, std::nullopt).has_value();
  if (!slowed && state.iteration % lap == 0) {
    const double f = state.numbers.at("f");
    const double before = std::exchange(state.numbers[lap_key], f);
    // The first laps may have to leave a saddle.
    slowed = state.iteration > 2 * lap && before - f < least_fall_ * std::abs(f);
  }
  if (slowed) {
    state.tensors.clear();
    state.numbers = findings_in(state.numbers);
  }
  return step;
}

}  // namespace dingo
