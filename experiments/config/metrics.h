#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "dingo/run/metric.h"
#include "experiments/document/node.h"

namespace dingo {

/// An entry of a config's `metrics`. It is built in unless it has a function or a file.
struct MetricEntry {
  std::string name;
  std::string function = {};           ///< FILE.py:NAME or MODULE:NAME.
  std::filesystem::path weights = {};  ///< To which it is the distance.
};

/// From a list, or from one entry.
std::vector<MetricEntry> read_metrics(const Node& given);

/// The trace's columns that they fill.
std::vector<std::string> columns_of(const std::vector<MetricEntry>& metrics);

}  // namespace dingo
