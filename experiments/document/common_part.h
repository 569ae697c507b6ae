#pragma once

#include <vector>

#include "experiments/document/node.h"

namespace dingo {

/// What the filled-in configs of a sweep or a tuning agree on, and elsewhere what `given`, which
/// may be null, says. Sweeping over the result gives the same configs again.
Node common_part(const std::vector<const Node*>& filled, const Node* given);

}  // namespace dingo
