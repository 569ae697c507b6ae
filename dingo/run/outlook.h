#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>

#include "dingo/cluster/examiner.h"

namespace dingo {

/// What the whole Hessian shows of a point.
struct Outlook {
  enum class Verdict : std::uint8_t {
    minimum,     ///< `fall` is about the most that f could lose, and rounding nearly hides it.
    falls,       ///< A Newton step was tried, and lowered f by `fall`.
    bends_down,  ///< So did a step along negative curvature.
    kink,        ///< The derivatives promise `fall`, but no step gives it.
    undecided,   ///< No step lowered f, but CG was cut off or the Hessian has too few digits.
    not_finite,
  };

  Verdict verdict = Verdict::minimum;
  double fall = 0;
  double rounding = 0;    ///< How much of f is uncertain.
  bool level = false;     ///< Whether some single weight may have no curvature at all.
  bool at_floor = false;  ///< The weights' last digit moves the gradient by about its own norm.
};

Outlook outlook_at(const at::Tensor& w, const Problem& problem, Examiner& examiner);

}  // namespace dingo
