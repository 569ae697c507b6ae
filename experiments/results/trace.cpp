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

std::vector<std::vector<std::optional<double>>> read_columns(std::string_view trace,
                                                             const std::vector<std::string>& names,
                                                             std::size_t most_lines) {
  const auto next_cells = [&] {
    std::vector<std::string_view> cells;
    for (bool more = true; more && !trace.empty();) {
      const std::size_t end = std::min(trace.find_first_of(",\n"), trace.size() - 1);
      cells.push_back(trace.substr(0, end));
      more = trace[end] == ',';
      trace.remove_prefix(end + 1);
    }
    return cells;
  };
  const std::vector<std::string_view> header = next_cells();
  std::vector<std::vector<std::optional<double>>> lines;
  while (!trace.empty() && lines.size() < most_lines) {
    const std::vector<std::string_view> cells = next_cells();
    auto& line = lines.emplace_back();
    for (const std::string& name : names) {
      const auto k = static_cast<std::size_t>(std::ranges::find(header, name) - header.begin());
      line.push_back(k < cells.size() && !cells[k].empty()
                         ? std::optional(parse_number(cells[k]).value_or(NAN))
                         : std::nullopt);
    }
  }
  return lines;
}

}  // namespace dingo
