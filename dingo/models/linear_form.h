#pragma once

#include <cstdint>

namespace dingo {

/// The logits z = W x + b. The weights are W (outputs x features, row-major) and then, with an
/// intercept, b.
struct LinearShape {
  std::int64_t outputs = 1;
  bool intercept = false;
};

/// A loss of such logits whose derivatives have a closed form. A linear model needs none to be
/// fast.
struct LinearForm {
  enum class Loss : std::uint8_t {
    softmax,       ///< Cross-entropy with one logit for each class.
    pinned,        ///< Cross-entropy with a further, last logit fixed at 0.
    logistic,      ///< softplus(z) - y z for y in {0, 1}.
    squared,       ///< (z - y)^2 / 2.
    softplus_fit,  ///< (softplus(z) - y)^2.
  };
  Loss loss = Loss::squared;
  std::int64_t outputs = 1;
  bool intercept = false;

  LinearShape shape() const { return {outputs, intercept}; }
  bool convex() const {
    return couples_outputs() || loss == Loss::logistic || loss == Loss::squared;
  }
  /// Whether the outputs are the logits of classes, and so share one term of the loss.
  bool couples_outputs() const { return loss == Loss::softmax || loss == Loss::pinned; }
};

}  // namespace dingo
