#pragma once

#include <cstdint>

namespace dingo {

/// A loss of the logits z = W x + b, whose derivatives have a closed form. The weights are W
/// (outputs x features, row-major) and then, with an intercept, b.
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

  /// Whether the outputs are the logits of classes, and so share one term of the loss.
  bool couples_outputs() const { return loss == Loss::softmax || loss == Loss::pinned; }
};

}  // namespace dingo
