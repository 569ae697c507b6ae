#pragma once

#include <cstdint>

#include "dingo/core/options.h"

namespace dingo {

/// What methods with local gradient steps have in common.
struct LocalStepOptions {
  double learning_rate = 1e-2;
  std::int64_t steps = 10;
  double batch_fraction = 0.2;
  double participation = 1;

  void describe(OptionVisitor& visitor) {
    visitor.number("learning_rate", learning_rate, Range::positive(),
                   "the size of the local steps");
    visitor.count("steps", steps, Range::at_least(1), "local steps in an iteration");
    visitor.number("batch_fraction", batch_fraction, Range::between(0, 1),
                   "the share of a shard in each step's mini-batch, which has at least one row");
    visitor.number("participation", participation, Range::between(0, 1),
                   "the share of the workers in each iteration, and at least one");
  }
};

}  // namespace dingo
