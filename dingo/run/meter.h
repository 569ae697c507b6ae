#pragma once

#include <map>
#include <string>
#include <vector>

#include "dingo/cluster/scorer.h"
#include "dingo/run/run.h"

namespace dingo {

/// A metric has one column, but one of the workers has four. Throws InputError for a built-in name
/// that does not exist.
std::vector<std::string> metric_columns(const std::vector<Metric>& metrics);

/// Fills in a run's metrics.
class Meter {
 public:
  /// On every rank.
  Meter(const Problem& problem, Channel& channel, const std::vector<Metric>& metrics)
      : problem_(&problem), metrics_(&metrics), scorer_(problem, channel) {}

  /// Throws InputError if a built-in one has no rows to be measured on. `statistics` are as in
  /// Scorer.
  void measure(const at::Tensor& w, const at::Tensor& statistics, TraceRow& row);
  /// For each metric that has thrown, in words.
  std::vector<std::string> failures() const;

 private:
  struct Failure {
    std::string first;
    std::int64_t iteration = 0;
    std::int64_t count = 0;
  };

  std::vector<double> built_in(const std::string& name, const at::Tensor& w,
                               const at::Tensor& statistics);
  std::optional<double> own(const Metric& metric, const at::Tensor& w, const at::Tensor& statistics,
                            std::int64_t iteration);

  const Problem* problem_;
  const std::vector<Metric>* metrics_;
  Scorer scorer_;
  std::map<std::string, Failure> failures_;
};

}  // namespace dingo
