#include "dingo/run/condition.h"

#include <algorithm>
#include <cmath>

#include "dingo/core/names.h"
#include "dingo/data/text.h"
#include "dingo/run/columns.h"

namespace dingo {

Condition::Condition(const std::string& words) {
  const std::string_view all = words;
  const std::size_t sign = std::min(all.find_first_of("<>"), all.size());
  column = trimmed(all.substr(0, sign));
  rises = all.substr(sign).starts_with('>');
  strict = all.substr(sign).find('=') != 1;
  bound = parse_number(trimmed(all.substr(std::min(sign + (strict ? 1 : 2), all.size()))))
              .value_or(NAN);
  if (column.empty() || !std::isfinite(bound)) {
    throw InputError(
        text("stop.when is ", shown(words),
             ", but must compare a column with a number, as in 'test_accuracy >= 0.97'"));
  }
  if (column.ends_with("accuracy") && rises && bound > 1) {
    throw InputError(text("stop.when is ", shown(words), ", but an accuracy runs from 0 to 1"));
  }
}

bool Condition::holds(const TraceRow& row) const {
  return std::ranges::any_of(cells_of(row), [&](const Cell& cell) {
    const double value = cell.value.value_or(NAN);
    return cell.name == column && (value == bound ? !strict
                                   : rises        ? value > bound
                                                  : value < bound);
  });
}

void require_column(const TraceRow& first, const std::string& column, const std::string& user) {
  std::vector<std::string> names;
  std::ranges::transform(cells_of(first), std::back_inserter(names), &Cell::name);
  if (std::ranges::count(names, column) == 0) {
    throw InputError(
        text(user, " names ", shown(column), ", which is no column of the trace; ",
             std::ranges::count(built_in_metrics(), column) > 0 && !column.starts_with("worker")
                 ? "add it to the metrics"
                 : "it has " + join(names)));
  }
  if (column == "test_accuracy" && !first.test_accuracy) {
    throw InputError(
        text(user, " names test_accuracy, which needs test rows and a model that classifies"));
  }
}

}  // namespace dingo
