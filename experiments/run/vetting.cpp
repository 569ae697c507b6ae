#include "experiments/run/vetting.h"

#include <algorithm>

#include "dingo/core/names.h"
#include "dingo/data/text.h"
#include "dingo/problem/backends.h"
#include "dingo/run/columns.h"
#include "dingo/run/condition.h"
#include "dingo/run/vetting.h"
#include "dingo/transport/gather.h"
#include "experiments/config/python_hooks.h"

namespace dingo {
namespace {

void require_axis(const Setup& setup, std::vector<std::string> columns) {
  std::ranges::copy(common_columns(true), std::back_inserter(columns));
  std::ranges::copy(direction_columns, std::back_inserter(columns));
  std::ranges::copy(columns_of(setup.metrics), std::back_inserter(columns));
  columns.insert(columns.end(),
                 {"bits_per_worker", "bits_up_per_worker"});  // The figure derives them.
  if (const std::string& x = setup.general.figure_x; std::ranges::count(columns, x) == 0) {
    throw InputError(
        text("figure.x is ", shown(x), ", which is no column of a trace", suggestion(x, columns)));
  }
}

/// Only a run's first line shows which columns it has.
void try_first_line(const Setup& setup, const MethodEntry& method, const Problem& problem,
                    const std::vector<Metric>& metrics) {
  const Trial& trial = method.trials[0];
  const std::string& column = setup.criterion.column;
  const bool tuned = !trial.name.empty() && column != "objective" && column != "gradient_norm";
  if (!tuned && metrics.empty() && setup.stop.when.empty()) {
    return;
  }
  const RunSummary begun = run(problem, trial.make,
                               {.stop = {.iterations = 0, .when = setup.stop.when},
                                .network = setup.cluster.network,
                                .keeps_workers = false,
                                .link = trial.link,
                                .metrics = metrics});
  on_all_ranks(*problem.transport, [&] {
    if (tuned && !begun.trace.empty()) {
      require_column(begun.trace[0], column, "tune_by");
    }
  });
}

}  // namespace

void vet_setup(const Setup& setup, const Problem& problem, const std::vector<Metric>& metrics) {
  if (setup.general.standard_errors == "true") {
    require_room_for_hessian(problem);
  }
  if (!setup.general.log.empty()) {
    python_hooks().check_log(setup.general.log);
  }
  std::vector<NamedMethod> named;
  for (const MethodEntry& method : setup.methods) {
    for (const Trial& trial : method.trials) {
      named.emplace_back("methods." + method.label, trial.make, trial.link);
    }
  }
  require_axis(setup, vet_methods(problem, named));
  for (const MethodEntry& method : setup.methods) {
    try_first_line(setup, method, problem, metrics);
  }
}

}  // namespace dingo
