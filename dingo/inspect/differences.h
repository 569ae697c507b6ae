#pragma once

#include <ATen/core/Tensor.h>

#include <functional>
#include <string>

#include "dingo/inspect/determinism.h"
#include "dingo/models/model.h"

namespace dingo {

/// Central differences at `w`, along `direction`.
struct Differences {
  using Function = std::function<at::Tensor(const at::Tensor&)>;

  const Model* model;
  at::Tensor w;
  at::Tensor direction;
  bool coarse;  ///< The model works in float32.
  bool quick;   ///< One direction that passes is enough, and the steps are tiny.

  /// Compares `derivative` with those of `function`, moving one parameter at a time so that a small
  /// one cannot hide behind a large one.
  CheckResult compare(const std::string& name, const Function& function, const Function& derivative,
                      const std::string& advice) const;
};

}  // namespace dingo
