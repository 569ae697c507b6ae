#pragma once

#include <ATen/core/Tensor.h>

#include "dingo/cluster/examiner.h"
#include "dingo/derivatives/rounding.h"
#include "dingo/run/method.h"

namespace dingo {

Step product_not_finite();

/// The true ending of a run that came to `w`. If its method could not leave that point, it is
/// `precision` at a minimum, and otherwise says how the point falls short and why that may be. If
/// it spent its budget, the message gains what may have held it back.
Ending diagnose(Ending ending, const at::Tensor& w, const Problem& problem, const Method& method,
                Examiner& examiner);

/// The ending where rounding hides the little that the objective could still fall.
Ending at_minimum(at::ScalarType dtype, double fall);

}  // namespace dingo
