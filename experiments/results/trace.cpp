#include "experiments/results/trace.h"

#include <algorithm>
#include <cmath>
#include <sstream>

#include "dingo/data/text.h"
#include "dingo/run/columns.h"

namespace dingo {
namespace {

std::string cell_text(const Cell& cell) {
  return !cell.value               ? ""
         : cell.count              ? text(std::llround(*cell.value))
         : std::isnan(*cell.value) ? "nan"
                                   : number_text(*cell.value);
}

template <typename Text>
std::string line_from(const TraceRow& row, const Text& text_of) {
  std::vector<std::string> texts;
  std::ranges::transform(cells_of(row), std::back_inserter(texts), text_of);
  return join(texts, ",") + "\n";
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
  return line_from(first, &Cell::name);
}

std::string trace_line(const TraceRow& row) {
  return line_from(row, cell_text);
}

std::string migrated_trace(const std::string& old, const TraceRow& last, int checkpoint_version) {
  const std::vector<std::string> common = common_columns(last.network_seconds.has_value());
  std::vector<std::string> added(common.end() - (checkpoint_version == 1 ? 2 : 0), common.end());
  const std::size_t kept = common.size() - added.size();
  std::ranges::remove_copy_if(direction_columns, std::back_inserter(added),
                              [&](const char* name) { return has_own_column(last, name); });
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
