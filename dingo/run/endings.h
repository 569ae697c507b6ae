#pragma once

#include <ATen/core/Tensor.h>

#include <optional>
#include <string>
#include <vector>

#include "dingo/cluster/examiner.h"
#include "dingo/derivatives/rounding.h"
#include "dingo/run/method.h"
#include "dingo/run/run.h"

// When a run ends, and what it then says.

namespace dingo {

/// Whether a measured iterate has diverged, or has reached the wanted gradient norm.
std::optional<Ending> verdict_on(const Snapshot& now, const StopOptions& stop);

/// The first budget that this line of the trace has spent. `remark` is the last step's.
std::optional<Ending> spent_budget(const TraceRow& row, const StopOptions& stop,
                                   const std::string& remark);

Step product_not_finite();

/// The true ending of a run that came to `w`. If its method could not leave that point, it is
/// `precision` at a minimum, and otherwise says how the point falls short and why that may be. If
/// it spent its budget, the message gains what may have held it back.
Ending diagnose(Ending ending, const at::Tensor& w, const Problem& problem, const Method& method,
                Examiner& examiner);

/// The ending where rounding hides the little that the objective could still fall.
Ending at_minimum(at::ScalarType dtype, double fall);

// What may hold a method back, in words with their remedies. Each is empty if it does not apply.

/// Shards with too few rows for their Hessians to resemble the whole one.
std::string small_shards(const Problem& problem);

/// Features whose sizes differ widely, by a sample of this rank's rows.
std::string uneven_features(const Problem& problem);

/// What may make a run's result wrong although it has not failed: a start that it never left,
/// weights that have no effect, or a shortcut that the model's own function contradicts.
std::vector<std::string> doubts_about(const RunSummary& summary, const Problem& problem,
                                      Examiner& examiner);

/// Says so if the l2 term holds the last iterate visibly away from the loss's own minimum.
std::string pull_of_penalty(const Snapshot& last, const Problem& problem, Examiner& examiner);

}  // namespace dingo
