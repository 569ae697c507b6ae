#include "dingo/run/endings.h"

#include <cmath>

namespace dingo {

std::optional<Ending> verdict_on(const Snapshot& now, const StopOptions& stop) {
  const TraceRow& row = now.row;
  if (!std::isfinite(row.objective) || !std::isfinite(row.gradient_norm)) {
    return Ending{Reason::diverged, "the objective or its gradient is not finite"};
  }
  if (row.objective - now.first_objective > stop.divergence * (1 + std::abs(now.first_objective))) {
    return Ending{Reason::diverged,
                  text("the objective rose from ", now.first_objective, " to ", row.objective)};
  }
  if (row.gradient_norm <= stop.gradient_norm) {
    return Ending{Reason::gradient_norm, text("the gradient norm reached ", stop.gradient_norm)};
  }
  return std::nullopt;
}

std::optional<Ending> spent_budget(const TraceRow& row, const StopOptions& stop,
                                   const std::string& remark) {
  const auto spent = [&](Reason reason, auto budget, const char* unit) {
    return Ending{reason, text("the budget of ", budget, " ", unit, " is spent",
                               remark.empty() ? "" : "; ", remark)};
  };
  if (stop.rounds && row.ledger.rounds >= *stop.rounds) {
    return spent(Reason::rounds, *stop.rounds, "rounds");
  }
  if (stop.iterations && row.iteration >= *stop.iterations) {
    return spent(Reason::iterations, *stop.iterations, "iterations");
  }
  if (stop.seconds && row.seconds >= *stop.seconds) {
    return spent(Reason::seconds, *stop.seconds, "seconds");
  }
  if (stop.network_seconds && row.network_seconds >= *stop.network_seconds) {
    return spent(Reason::network_seconds, *stop.network_seconds, "modelled seconds");
  }
  return std::nullopt;
}

}  // namespace dingo
