#include "experiments/results/trace.h"

#include <cmath>

#include "dingo/data/text.h"

namespace dingo {
namespace {

std::string trace_cell(std::optional<double> value) {
  return !value ? "" : std::isnan(*value) ? "nan" : number_text(*value);
}

}  // namespace

std::string trace_header(const TraceRow& first) {
  return text("iteration,rounds,bytes,seconds,objective,gradient_norm,test_accuracy,step_size,",
              "case,hvps", first.network_seconds ? ",network_seconds" : "", "\n");
}

std::string trace_line(const TraceRow& row) {
  std::vector<std::string> cells{text(row.iteration),           text(row.ledger.rounds),
                                 text(row.ledger.bytes),        trace_cell(row.seconds),
                                 trace_cell(row.objective),     trace_cell(row.gradient_norm),
                                 trace_cell(row.test_accuracy), trace_cell(row.step_size),
                                 trace_cell(row.step_case),     text(row.ledger.hvps)};
  if (row.network_seconds) {
    cells.push_back(trace_cell(row.network_seconds));
  }
  return join(cells, ",") + "\n";
}

}  // namespace dingo
