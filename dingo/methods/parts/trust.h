#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <functional>
#include <utility>

#include "dingo/methods/parts/rounding.h"

namespace dingo {

/// The step that a damped model of f recommends.
struct Proposal {
  at::Tensor point = {};  ///< w + p; undefined if the model has no minimum with this damping.
  at::Tensor p = {};
  double fall = 0;    ///< What the undamped model promises.
  double length = 0;  ///< In the norm that the damping uses.
};

/// What the workers found there.
struct Finding {
  double f = 0;
  at::Tensor gradient = {};  ///< If it is known, it measures a fall that rounding hides in f.
  bool closer = false;       ///< Whether the method has evidence of its own that the step is good.
};

/// The one trust loop. It asks a method for steps with ever more damping, until f confirms one. It
/// keeps the damping in the state.
class TrustLoop {
 public:
  enum class Damping : std::uint8_t {
    cubic,      ///< The state's sigma, in sigma |p|^3 / 3 (Cartis, Gould and Toint 2011).
    quadratic,  ///< The state's lambda, in lambda |p|^2 / 2 (Nielsen 1999).
    radius,     ///< The state's radius, which is the next step's length. The promise is -g.p.
  };
  /// It may raise the damping. `first` is whether no step has been refused yet.
  using Propose = std::function<Proposal(double& damping, bool first)>;

  static void begin_cubic(State& state, double sigma, double gradient_norm);

  /// For steps from the state's `w` and `f`, where the gradient is `g`.
  TrustLoop(State& state, at::Tensor g, Rounding rounding)
      : state_(&state), g_(std::move(g)), rounding_(rounding) {}

  /// True once the last step that it has tried is to be taken. False if rounding hides all that are
  /// left.
  bool find_step(Damping kind, const Propose& propose,
                 const std::function<Finding(const Proposal&)>& try_step) const;
  /// One turn of that loop, for a method that tries one step in an iteration: whether the step is
  /// taken, after so many were `refused`. It sets the next damping.
  bool judge(Damping kind, const Proposal& step, const Finding& there, int refused = 0) const;
  /// Whether there is no use in trying it, since rounding hides it.
  bool is_futile(const Proposal& step, int refused) const {
    return step.point.equal(state_->w) || (refused > 0 && rounding_.hides(step.fall));
  }
  /// The one rule for taking a step: f must fall by more than `share` of the promise, and the
  /// gradient must be finite.
  bool accepts(const Proposal& step, const Finding& there, double share) const {
    return weigh(step, there, share).taken;
  }

 private:
  struct Outcome {
    bool taken;
    double fall;
  };

  double& damping_of(Damping kind) const;
  Outcome weigh(const Proposal& step, const Finding& there, double share) const;

  State* state_;
  at::Tensor g_;
  Rounding rounding_;
};

}  // namespace dingo
