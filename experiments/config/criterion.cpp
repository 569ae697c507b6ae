#include "experiments/config/criterion.h"

#include <algorithm>
#include <array>

#include "dingo/core/error.h"
#include "dingo/core/names.h"
#include "dingo/data/text.h"
#include "dingo/run/condition.h"

namespace dingo {

bool is_cost(const std::string& column) {
  constexpr std::array costs{"iteration",  "rounds",  "bytes",           "bytes_up",
                             "bytes_down", "seconds", "network_seconds", "hvps"};
  return std::ranges::count(costs, column) > 0;
}

Criterion::Criterion(const std::string& tune_by, const StopOptions& stop,
                     const std::vector<MetricEntry>& metrics) {
  if (is_cost(tune_by)) {
    cost = tune_by;
    for (const std::string& words : stop.when) {
      if (const Condition rule(words); !is_cost(rule.column)) {
        target = words;
        column = rule.column;
        rises = rule.rises;
        break;
      }
    }
    return;
  }
  if (tune_by.starts_with("least ") || tune_by.starts_with("most ")) {
    column = trimmed(std::string_view(tune_by).substr(tune_by.find(' ')));
    rises = tune_by.starts_with("most ");
    return;
  }
  column = tune_by;
  std::vector<MetricEntry> known = metrics;
  std::erase_if(known, [](const MetricEntry& metric) { return !metric.function.empty(); });
  std::vector<std::string> names = columns_of(known);
  names.insert(names.end(), {"objective", "gradient_norm", "test_accuracy"});
  if (std::ranges::count(names, column) == 0) {
    throw InputError(
        text("tune_by is ", shown(tune_by), "; ",
             std::ranges::count(built_in_metrics(), column) > 0 && !column.starts_with("worker")
                 ? "add that to the metrics"
                 : text("give one of ", join(names),
                        " or a cost such as rounds. For any other "
                        "column, say which is better: 'least ",
                        column, "' or 'most ", column, "'")));
  }
  rises = column.find("accuracy") != std::string::npos && !column.ends_with("_spread");
}

std::string Criterion::in_words() const {
  const std::string by_value = text(rises ? "greatest" : "least", " final ", column);
  return cost.empty() ? by_value
                      : text("fewest ", cost, cost == "iteration" ? "s" : "", " to ", target,
                             ", or else ", by_value);
}

}  // namespace dingo
