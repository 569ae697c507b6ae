#pragma once

#include "dingo/problem/problem.h"

namespace dingo {

/// Each rank has tried the model on its own rows; this joins their findings. The model counts as
/// linear on all or on none, and its loss must be a mean over rows for every rank's classes.
/// Collective.
void agree_on_model(Problem& problem);

}  // namespace dingo
