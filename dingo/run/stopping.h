#pragma once

#include <optional>
#include <string>

#include "dingo/run/run.h"

namespace dingo {

/// Whether a measured iterate has diverged, or has reached the wanted gradient norm.
std::optional<Ending> verdict_on(const Snapshot& now, const StopOptions& stop);

/// The first budget that this line of the trace has spent. `remark` is the last step's.
std::optional<Ending> spent_budget(const TraceRow& row, const StopOptions& stop,
                                   const std::string& remark);

}  // namespace dingo
