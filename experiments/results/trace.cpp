#include "experiments/results/trace.h"

#include <algorithm>
#include <cmath>
#include <sstream>

#include "dingo/data/text.h"
#include "dingo/methods/own_columns.h"

namespace dingo {
namespace {

std::string trace_cell(std::optional<double> value) {
  return !value ? "" : std::isnan(*value) ? "nan" : number_text(*value);
}

bool is_own(const TraceRow& row, const char* name) {
  return std::ranges::count(row.own, name, &TraceRow::Cells::value_type::first) > 0;
}

/// Where the cell after the first `count` begins, with its comma.
std::size_t end_of_cells(const std::string& line, std::size_t count) {
  std::size_t end = 0;
  for (; count > 0 && end < line.size(); --count) {
    end = std::min(line.find(',', end + 1), line.size());
  }
  return end;
}

}  // namespace

std::string trace_header(const TraceRow& first) {
  std::string header = join(common_columns(first.network_seconds.has_value()), ",");
  for (const char* name : direction_columns) {
    header += is_own(first, name) ? "" : text(",", name);
  }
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
  const std::optional<std::int64_t>& up = row.ledger.bytes_up;
  for (const bool upwards : {true, false}) {
    if (!is_own(row, direction_columns[upwards ? 0 : 1])) {
      cells.push_back(up ? text(upwards ? *up : row.ledger.bytes - *up) : "");
    }
  }
  for (const auto& cell : row.own) {
    cells.push_back(trace_cell(cell.second));
  }
  return join(cells, ",") + "\n";
}

std::string migrated_trace(const std::string& old, const TraceRow& last, int checkpoint_version) {
  const std::vector<std::string> common = common_columns(last.network_seconds.has_value());
  std::vector<std::string> added(common.end() - (checkpoint_version == 1 ? 2 : 0), common.end());
  const std::size_t kept = common.size() - added.size();
  std::ranges::remove_copy_if(direction_columns, std::back_inserter(added),
                              [&](const char* name) { return is_own(last, name); });
  std::string lines;
  std::istringstream stream(old);
  for (std::string line; std::getline(stream, line);) {
    std::string cells;
    for (const std::string& name : added) {
      cells += lines.empty() ? "," + name : ",";
    }
    lines += line.insert(end_of_cells(line, kept), cells) + "\n";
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
