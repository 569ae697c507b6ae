#include "experiments/results/trace.h"

#include <cmath>
#include <sstream>

#include "dingo/data/text.h"
#include "dingo/methods/own_columns.h"

namespace dingo {
namespace {

std::string trace_cell(std::optional<double> value) {
  return !value ? "" : std::isnan(*value) ? "nan" : number_text(*value);
}

}  // namespace

std::string trace_header(const TraceRow& first) {
  std::string header = join(common_columns(first.network_seconds.has_value()), ",");
  for (const auto& cell : first.own) {
    header += "," + cell.first;
  }
  return header + "\n";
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
  cells.insert(cells.end(), {trace_cell(row.local_steps), trace_cell(row.local_capped)});
  for (const auto& cell : row.own) {
    cells.push_back(trace_cell(cell.second));
  }
  return join(cells, ",") + "\n";
}

std::string migrated_trace(const std::string& format_1) {
  std::string lines;
  std::istringstream old(format_1);
  for (std::string line; std::getline(old, line);) {
    lines += line + (lines.empty() ? ",local_steps,local_capped" : ",,") + "\n";
  }
  return lines;
}

double first_gradient_norm(const std::string& trace) {
  constexpr int column = 5;
  std::istringstream cells(trace.substr(trace.find('\n') + 1));
  std::string cell;
  for (int k = 0; k <= column; ++k) {
    std::getline(cells, cell, ',');
  }
  return parse_number(cell).value_or(0);
}

}  // namespace dingo
