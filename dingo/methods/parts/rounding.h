#pragma once

#include <ATen/core/Tensor.h>

#include "dingo/derivatives/rounding.h"
#include "dingo/run/state.h"

// How a method tells that rounding hides a fall, and that it hides all the rest.

namespace dingo {

/// What rounding does to f near a point `w`.
class Rounding {
 public:
  Rounding(const at::Tensor& w, double f);
  /// For a sum of squares whose J'J has this diagonal. Its residuals may cancel.
  Rounding(const at::Tensor& w, double f, const at::Tensor& diagonal);

  /// Whether a change of this size is too small to show in f.
  bool hides(double size) const { return size <= least; }
  /// Whether it could be, if parts of f cancel. A method needs other evidence for such a step.
  bool may_hide(double size) const { return size <= most; }

  double least;
  double most;
  double residuals = 0;  ///< The squared change in the residuals from the weights' last digits.
};

/// Gradients that are mostly rounding would go on measuring falls for ever. So only a few steps in
/// a row may pass that neither show a gain nor bring some measure, such as the gradient norm, to a
/// new low.
class Stall {
 public:
  struct Rule {
    const char* low;    ///< The state's key for the measure's last low,
    const char* count;  ///< and for the steps since.
    double factor;      ///< A new low is below this times the last.
    double patience;
  };

  Stall(State& state, const Rule& rule) : state_(&state), rule_(rule) {}

  double low() const;
  bool is_new_low(double measure) const { return measure < rule_.factor * low(); }
  /// Counts a step, and says whether it may pass.
  bool allows(double measure, bool gained) const;
  void forget() const { state_->numbers.erase(rule_.low); }

 private:
  State* state_;
  Rule rule_;
};

}  // namespace dingo
