#include "dingo/methods/kfac.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "dingo/cluster/factor_task.h"
#include "dingo/cluster/supervisor.h"
#include "dingo/methods/parts/kronecker_model.h"
#include "dingo/methods/parts/trust.h"
#include "dingo/solvers/vector_ops.h"

// The state holds f, g, the model and its `age` in steps, the `radius`, the `last` step, and how
// many have been `refused` since.

namespace dingo {
namespace {

using Factors = FactorTask::Factors;

constexpr double longest_step = 0.5;  // The model leaves out how the layers' changes add up.

// The state's keys for what `found` tells. Those of the layers are in the order of Layer::Kind.
constexpr std::array layer_keys{"kfac/linear", "kfac/convolutions", "kfac/embeddings"};
constexpr const char* cut_key = "kfac/cut";
constexpr const char* diagonal_key = "kfac/diagonal";

}  // namespace

Step Kfac::step(State& state) {
  if (!state.tensors.contains("factors")) {
    return begin(state);
  }
  // p = -F^-1 g, whose length is taken in the norm of F.
  const at::Tensor g = state.tensors.at("g").to(at::kDouble);
  const at::Tensor p = model(state).solve(g).neg_();
  const double length = std::sqrt(-dingo::dot(g, p));
  if (!std::isfinite(length)) {
    return Step::failure(Reason::diverged, "the gradient or the factors are not finite");
  }

  // The step is alpha p, and some of the last step unless that would lead uphill.
  const double alpha = std::min(longest_step, state.numbers.at("radius") / length);
  at::Tensor step = (p * alpha).add_(state.tensors.at("last"), options_.momentum);
  if (!(dingo::dot(g, step) < 0)) {
    step = p * alpha;
  }
  const Proposal trial{(state.w + step).to(state.w.scalar_type()), step, -dingo::dot(g, step),
                       alpha * length};
  const TrustLoop trust(state, g, Rounding(state.w, state.numbers.at("f")));
  if (trust.is_futile(trial, static_cast<int>(state.numbers.at("refused")))) {
    return Step::failure(Reason::line_search_failed, "no K-FAC step lowered the objective");
  }

  // The exchange that tests the step also brings all that the next one needs.
  const bool renews = state.numbers.at("age") + 1 >= static_cast<double>(options_.renew_every);
  const auto there = task_->expand_at(trial.point, renews ? Factors::varying : Factors::none);
  if (!trust.judge(TrustLoop::Damping::radius, trial, {there.f, there.g.to(at::kDouble)})) {
    state.tensors["last"] = at::zeros_like(state.w);
    ++state.numbers.at("refused");
    return {.size = 0};
  }
  arrive(state, trial.point, there);
  return {.size = alpha};
}

Step Kfac::begin(State& state) {
  const FactorLayout& layout = task_->layout();
  const auto here = task_->expand_at(state.w, Factors::all);
  arrive(state, state.w, here);
  state.numbers["radius"] = options_.radius * (here.f == 0 ? 1 : std::sqrt(std::abs(here.f)));

  state.numbers[diagonal_key] = static_cast<double>(layout.slopes);
  for (const auto& [layer, a, g] : layout.layers) {
    ++state.numbers[layer_keys.at(static_cast<std::size_t>(layer.kind))];
    state.numbers[cut_key] +=
        g.cuts() > 1 || (a.cuts() > 1 && layer.kind != Layer::Kind::embedding) ? 1 : 0;
  }
  return {.size = 0};
}

void Kfac::arrive(State& state, const at::Tensor& w, const FactoredExpansion& there) const {
  const bool renewed = there.factors.numel() > 0;
  if (renewed) {
    KroneckerModel::renew(state, task_->layout(), there.factors);
  }
  state.numbers["age"] = renewed ? 0 : state.numbers.at("age") + 1;
  state.numbers["refused"] = 0;
  state.numbers["f"] = there.f;
  state.tensors["g"] = there.g;
  state.tensors["last"] = w - state.w;
  state.w = w;
}

const KroneckerModel& Kfac::model(const State& state) {
  if (!model_ || !model_->is_of(state)) {
    model_ =
        std::make_shared<KroneckerModel>(state, task_->layout(), options_.damping, cluster_->l2(),
                                         link_of(*cluster_).compressor(true) == nullptr);
  }
  return *model_;
}

std::string Kfac::found(const State& state) {
  if (!state.numbers.contains(diagonal_key)) {
    return "";
  }
  const auto count = [&](const char* key) {
    return state.numbers.contains(key) ? std::llround(state.numbers.at(key)) : 0;
  };
  std::vector<Layer> layers;
  for (std::size_t kind = 0; kind < layer_keys.size(); ++kind) {
    layers.insert(layers.end(), count(layer_keys.at(kind)), {static_cast<Layer::Kind>(kind)});
  }
  const std::int64_t cut = count(cut_key);
  const std::int64_t others = count(diagonal_key);
  return text(
      "factors for ", layers_in_words(layers), cut > 0 ? text(", ", cut, " of them in blocks") : "",
      others > 0 ? text(", and a diagonal for ", others, others == 1 ? " weight" : " weights")
                 : "");
}

Kfac::Kfac(Cluster& cluster, const Options& options)
    : cluster_(&cluster),
      options_(options),
      task_(std::make_shared<FactorTask>(cluster, options.sampled_rows, options.block)) {
  task_->require_room();
}

void KfacOptions::describe(OptionVisitor& visitor) {
  visitor.number("damping", damping, Range::positive(),
                 "added to the curvature, as a share of the loss's at the model's outputs");
  visitor.number("momentum", momentum, Range::between(0, 1),
                 "the share of a step that the next repeats");
  visitor.number("radius", radius, Range::positive(),
                 "the first step's length in the curvature's norm, over the root of the objective");
  visitor.count("sampled_rows", sampled_rows, Range::at_least(1),
                "rows that all workers together draw for the factors");
  visitor.count("block", block, Range::at_least(1),
                "a factor with more rows is cut into diagonal blocks");
  visitor.count("renew_every", renew_every, Range::at_least(1),
                "steps that the factors serve; more save bytes and time");
}

DINGO_REGISTER_METHOD(Kfac, "kfac", "Gauss-Newton steps with Kronecker factors, for networks");

}  // namespace dingo
