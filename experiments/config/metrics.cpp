#include "experiments/config/metrics.h"

#include "dingo/core/error.h"
#include "dingo/core/names.h"
#include "dingo/data/text.h"
#include "dingo/run/meter.h"
#include "experiments/document/reader.h"

namespace dingo {
namespace {

/// A name, a function, or {NAME: either a function or an .npy file}.
MetricEntry read_metric(const Node& given) {
  const bool named = given.is(Node::Kind::map) && given.items.size() == 1;
  const Node& what = named ? given.items[0] : given;
  const std::string& words = what.value;
  if (named && words.ends_with(".npy")) {
    return {what.key, "", read_path(what)};
  }
  if (const std::size_t colon = words.rfind(':'); colon != std::string::npos) {
    return {named ? what.key : words.substr(words.find_last_of(":.") + 1),
            words.find(".py:") == std::string::npos ? words : read_path(what).string()};
  }
  if (named || std::ranges::count(built_in_metrics(), words) == 0) {
    given.refuse(text("there is no metric ", shown(given.brief()), "; give one of ",
                      join(built_in_metrics()), ", or FILE.py:NAME, or {distance: FILE.npy}"));
  }
  return {words};
}

}  // namespace

std::vector<MetricEntry> read_metrics(const Node& given) {
  std::vector<MetricEntry> metrics;
  for (const Node& entry : given.is(Node::Kind::list) ? given.items : std::vector{given}) {
    metrics.push_back(read_metric(entry));
  }
  return metrics;
}

std::vector<std::string> columns_of(const std::vector<MetricEntry>& metrics) {
  std::vector<std::string> columns;
  for (const auto& [name, function, weights] : metrics) {
    std::ranges::copy(
        function.empty() && weights.empty() ? metric_columns({{name}}) : std::vector{name},
        std::back_inserter(columns));
  }
  return columns;
}

}  // namespace dingo
