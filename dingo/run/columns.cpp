#include "dingo/run/columns.h"

#include <algorithm>
#include <cctype>

#include "dingo/problem/summands.h"
#include "dingo/run/meter.h"

namespace dingo {

namespace {

std::vector<Cell> common_cells(const TraceRow& row) {
  std::vector<Cell> cells{{"iteration", row.iteration, true},
                          {"rounds", row.ledger.rounds, true},
                          {"bytes", row.ledger.bytes, true},
                          {"seconds", row.seconds},
                          {"objective", row.objective},
                          {"gradient_norm", row.gradient_norm},
                          {"test_accuracy", row.test_accuracy},
                          {"step_size", row.step_size},
                          {"case", row.step_case},
                          {"hvps", row.ledger.hvps, true}};
  if (row.network_seconds) {
    cells.push_back({"network_seconds", row.network_seconds});
  }
  cells.insert(cells.end(), {{"local_steps", row.local_steps}, {"local_capped", row.local_capped}});
  return cells;
}

}  // namespace

std::vector<Cell> cells_of(const TraceRow& row) {
  std::vector<Cell> cells = common_cells(row);
  const std::optional<std::int64_t>& up = row.ledger.bytes_up;
  for (const Cell& cell :
       {Cell{direction_columns[0], up, true},
        Cell{direction_columns[1], up ? std::optional(row.ledger.bytes - *up) : up, true}}) {
    if (!has_own_column(row, cell.name)) {
      cells.push_back(cell);
    }
  }
  for (const auto& [name, value] : row.own) {
    cells.push_back({name, value});
  }
  return cells;
}

std::vector<std::string> common_columns(bool network) {
  TraceRow row;
  row.network_seconds = network ? std::optional(0.0) : std::nullopt;
  std::vector<std::string> names;
  std::ranges::transform(common_cells(row), std::back_inserter(names), &Cell::name);
  return names;
}

void require_own_name(const std::string& name, const char* what,
                      const std::vector<std::string>& taken) {
  const auto plain = [](unsigned char c) { return c < 128 && (std::isalnum(c) != 0 || c == '_'); };
  if (name.empty() || !std::ranges::all_of(name, plain)) {
    throw InputError(
        text(what, " is named in letters, digits and underscores, unlike '", name, "'"));
  }
  if (std::ranges::count(taken, name) > 0) {
    throw InputError(text(what, " cannot be named '", name, "', which is taken"));
  }
}

TraceRow::Cells own_cells(const std::vector<std::string>& columns, const Step& step) {
  for (const auto& entry : step.columns) {
    if (std::ranges::count(columns, entry.first) == 0) {
      throw InputError(text("the method fills the column '", entry.first,
                            "', which is not among its trace_columns"));
    }
  }
  TraceRow::Cells cells;
  for (const std::string& name : columns) {
    const auto found = step.columns.find(name);
    cells.emplace_back(name,
                       found == step.columns.end() ? std::nullopt : std::optional(found->second));
  }
  return cells;
}

std::vector<std::string> own_columns(const Method& method, const Problem& problem,
                                     const RunOptions& run) {
  const std::vector<std::string> terms = term_columns(problem);
  std::vector<std::string> taken = common_columns(true);
  taken.insert(taken.end(), terms.begin(), terms.end());
  std::vector<std::string> columns = method.trace_columns();
  for (const std::string& name : columns) {
    require_own_name(name, "a method's column", taken);
    taken.push_back(name);
  }
  std::ranges::copy(direction_columns, std::back_inserter(taken));
  for (const std::string& name : metric_columns(run.metrics)) {
    require_own_name(name, "a metric", taken);
    taken.push_back(columns.emplace_back(name));
  }
  columns.insert(columns.end(), terms.begin(), terms.end());
  if (const std::optional<Snapshot>& resume = run.resume;
      resume &&
      !std::ranges::equal(columns, resume->row.own, {}, {}, &TraceRow::Cells::value_type::first)) {
    throw InputError("cannot resume: the method's trace_columns or the metrics have changed");
  }
  return columns;
}

}  // namespace dingo
