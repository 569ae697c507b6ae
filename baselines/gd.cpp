// Gradient descent, with the momentum of Nesterov (1983). On a link that compresses with a shift,
// it is EF21 (Richtarik, Sokolov and Fatkhullin 2021) or DIANA (Mishchenko, Gorbunov, Takac and
// Richtarik 2019).

#include <ATen/ATen.h>

#include <cmath>

#include "dingo/baselines/smoothness.h"
#include "dingo/cluster/supervisor.h"
#include "dingo/run/method.h"

namespace dingo {
namespace {

class GradientDescent final : public Method {
 public:
  enum class Shifted : std::uint8_t { as_given, ef21, diana };
  struct Options {
    std::optional<double> learning_rate = 1e-2;
    std::optional<double> momentum = 0;
    Shifted shifted = Shifted::as_given;

    void describe(OptionVisitor& visitor) {
      visitor.number_or("learning_rate", learning_rate, Range::positive(), "theory",
                        "the step size, or theory for that of the theorem");
      visitor.number_or("momentum", momentum, Range::between(0, 1), "theory",
                        "Nesterov's, or theory for that of the theorem");
    }
  };
  static constexpr Caption caption{"GD", 18};
  static constexpr bool gives_way = true;

  GradientDescent(Cluster& cluster, const Options& options)
      : cluster_(&cluster),
        options_(options),
        gradient_(cluster.add_dense_crew_task([](Crew& crew, const Tensors&) -> Reply {
          return {averaged(crew.gradients(crew.point()))};
        })),
        smoothness_(cluster, !options.learning_rate || !options.momentum) {
    complete_link(link_of(cluster));
    if (!options.momentum && cluster.l2() == 0) {
      throw InputError("momentum is theory, which needs an l2 term; give a number");
    }
    if (!options.learning_rate) {
      theoretical_rate({1, 1, 1, 1});  // It refuses what has no theorem.
    }
  }

  Step step(State& state) override {
    const double rate =
        options_.learning_rate ? *options_.learning_rate : theoretical_rate(smoothness_.of(state));
    const double root =
        options_.momentum ? 0 : std::sqrt(cluster_->l2() / smoothness_.of(state).mean);
    at::Tensor y = state.w;
    if (const double momentum = options_.momentum.value_or((1 - root) / (1 + root)); momentum > 0) {
      at::Tensor& before = state.tensors.try_emplace("before", state.w).first->second;
      y = state.w.add(state.w - std::exchange(before, state.w), momentum);
    }
    cluster_->move_to(y);
    state.w = y.sub(cluster_->ask(gradient_)[0], rate);
    return {.size = options_.learning_rate ? std::nullopt : std::optional(rate)};
  }

  bool takes_cohorts() const override { return true; }

 private:
  void complete_link(Link& link) {
    CompressorOptions& up = link.options.compress.up;
    if (options_.shifted != Shifted::as_given && !up.compresses()) {
      up.name = options_.shifted == Shifted::ef21 ? "top-k" : "rand-k";
    }
    link.open();
    if (up.compresses()) {
      omega_ = link.compressor(true)->variance(link.form_of_weights());
      alpha_ = link.compressor(true)->contraction(link.form_of_weights());
    }
    if (options_.shifted == Shifted::ef21 && !alpha_ && omega_ >= 1) {
      throw InputError(text("ef21 needs a compressor that contracts, such as top-k, and ", up.name,
                            " does not; use diana"));
    }
    if (options_.shifted == Shifted::diana && !omega_) {
      throw InputError(text("diana needs a compressor without bias, such as rand-k, and ", up.name,
                            " states no variance; use ef21"));
    }
    if (options_.shifted != Shifted::as_given && !up.shift) {
      up.shift = options_.shifted == Shifted::ef21 ? 1 : 1 / (1 + omega_.value_or(0));
    }
  }

  double theoretical_rate(const Smoothness& l) const {
    const LinkOptions& link = link_of(*cluster_).options;
    const CompressorOptions& up = link.compress.up;
    const bool plain = !link.has_cohorts() && !link.compress.down.compresses() && !up.feedback &&
                       (options_.momentum == 0 || !up.compresses());
    const double shift = up.shift.value_or(0);
    if (plain && !up.compresses()) {
      return 1 / l.mean;
    }
    if (plain && omega_ && shift * (1 + *omega_) <= 1 + 1e-9) {
      // Gorbunov, Hanzely and Richtarik (2020). DIANA's own shift gives 1 + 6 omega / n.
      const double noise = shift > 0 ? 2 + 4 / (shift * (1 + *omega_)) : 2;
      return 1 / (l.largest * (1 + noise * *omega_ / l.workers));
    }
    if (const double alpha = alpha_.value_or(1 - omega_.value_or(1));
        plain && shift == 1 && alpha > 0) {
      const double root = std::sqrt(1 - alpha);  // EF21's Theorem 1.
      return 1 / (l.mean + l.root_mean_square * root / (1 - root));
    }
    throw InputError(
        "learning_rate is theory, but no theorem is known for this link. There are ones for all "
        "workers "
        "without compression, and for EF21 and DIANA on the way up alone; give a number");
  }

  Cluster* cluster_;
  Options options_;
  CrewTask gradient_;
  SmoothnessTask smoothness_;
  std::optional<double> omega_;  ///< The compressor's variance, and its contraction.
  std::optional<double> alpha_;
};

[[maybe_unused]] const bool registered_gd_presets =
    methods().add_preset<GradientDescent>("nesterov", "gd with momentum", {"Nesterov"},
                                          [](auto& options) { options.momentum = 0.9; }) &&
    methods().add_preset<GradientDescent>(
        "ef21", "gd with a shift of 1 on the way up, by default with top-k", {"EF21"},
        [](auto& options) { options.shifted = GradientDescent::Shifted::ef21; }) &&
    methods().add_preset<GradientDescent>(
        "diana", "gd with a shift of 1/(1 + omega) on the way up, by default with rand-k",
        {"DIANA"}, [](auto& options) { options.shifted = GradientDescent::Shifted::diana; });

}  // namespace

DINGO_REGISTER_METHOD(GradientDescent, "gd", "gradient descent, with or without momentum");

}  // namespace dingo
