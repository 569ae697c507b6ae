#include "dingo/run/meter.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <array>
#include <utility>

#include "dingo/cluster/interruption.h"
#include "dingo/core/names.h"
#include "dingo/data/text.h"
#include "dingo/derivatives/autograd/binding.h"
#include "dingo/derivatives/autograd/model_call.h"
#include "dingo/models/training.h"
#include "dingo/solvers/numbers.h"

namespace dingo {
namespace {

using Rows = Scorer::Rows;
using Score = Scorer::Score;

struct BuiltIn {
  const char* name;
  Rows rows;
  Score score;
};

constexpr std::array<BuiltIn, 7> built_ins{
    {{"train_loss", Rows::training, Score::loss},
     {"train_accuracy", Rows::training, Score::accuracy},
     {"validation_loss", Rows::validation, Score::loss},
     {"validation_accuracy", Rows::validation, Score::accuracy},
     {"test_loss", Rows::test, Score::loss},
     {"worker_loss", Rows::workers, Score::loss},
     {"worker_accuracy", Rows::workers, Score::accuracy}}};

const BuiltIn& built_in_named(const std::string& name) {
  const auto* found = std::ranges::find(built_ins, name, &BuiltIn::name);
  if (found == built_ins.end()) {
    throw InputError(text("there is no metric ", shown(name), "; the built-in ones are ",
                          join(built_in_metrics())));
  }
  return *found;
}

std::vector<std::string> columns_of(const Metric& metric) {
  const std::string& name = metric.name;
  if (metric.function || built_in_named(name).rows != Rows::workers) {
    return {name};
  }
  return {name + "_least", name + "_mean", name + "_greatest", name + "_spread"};
}

}  // namespace

std::vector<std::string> built_in_metrics() {
  std::vector<std::string> names(built_ins.size());
  std::ranges::transform(built_ins, names.begin(), &BuiltIn::name);
  return names;
}

Metric distance_to(const at::Tensor& weights, std::string name) {
  const auto distance = [there = weights.detach().flatten().to(at::kDouble, false, /*copy=*/true)](
                            const at::Tensor& w) {
    if (there.numel() != w.numel()) {
      throw InputError(
          text("it has ", there.numel(), " numbers, but there are ", w.numel(), " weights"));
    }
    return (w - there.to(w.device())).norm().item<double>();
  };
  return {std::move(name), distance};
}

std::vector<std::string> metric_columns(const std::vector<Metric>& metrics) {
  std::vector<std::string> columns;
  for (const Metric& metric : metrics) {
    std::ranges::copy(columns_of(metric), std::back_inserter(columns));
  }
  return columns;
}

std::vector<double> Meter::built_in(const std::string& name, const at::Tensor& w,
                                    const at::Tensor& statistics) {
  const BuiltIn& metric = built_in_named(name);
  std::vector<double> scores = scorer_.scores(metric.rows, metric.score, w, statistics);
  if (scores.empty()) {
    const bool lacks = (metric.rows == Rows::test && !problem_->test) ||
                       (metric.rows == Rows::validation && !problem_->validation);
    throw InputError(text("the metric ", name, " needs ",
                          !lacks ? "a model that classifies"
                          : metric.rows == Rows::test
                              ? "test rows with labels"
                              : "labelled rows from data.validation_fraction"));
  }
  if (metric.rows != Rows::workers) {
    return scores;
  }
  const at::Tensor each = at::tensor(scores, at::kDouble);
  return to_numbers(at::stack({each.min(), each.mean(), each.max(), each.std(/*unbiased=*/false)}));
}

std::optional<double> Meter::own(const Metric& metric, const at::Tensor& w,
                                 const at::Tensor& statistics, std::int64_t iteration) {
  std::optional<Training::Use> evaluating;
  if (problem_->training) {
    evaluating.emplace(*problem_->training, Mode::evaluate, statistics);
  }
  Binding binding(problem_->model->trainable());
  const Binding::Hold iterate(binding, w.clone());
  try {
    return metric.function(w.clone());
  } catch (const std::exception& error) {
    if (dynamic_cast<const Interruption*>(&error) != nullptr) {
      throw;
    }
    ++failures_.try_emplace(metric.name, brief_message(error), iteration).first->second.count;
    return std::nullopt;
  }
}

void Meter::measure(const at::Tensor& w, const at::Tensor& statistics, TraceRow& row) {
  for (const Metric& metric : *metrics_) {
    auto cell =
        std::ranges::find(row.own, columns_of(metric)[0], &TraceRow::Cells::value_type::first);
    if (metric.function) {
      cell->second = own(metric, w, statistics, row.iteration);
      continue;
    }
    for (const double value : built_in(metric.name, w, statistics)) {
      cell++->second = value;
    }
  }
}

std::vector<std::string> Meter::failures() const {
  std::vector<std::string> all;
  all.reserve(failures_.size());
  for (const auto& [name, failure] : failures_) {
    all.push_back(text(
        "the metric ", name, " failed on ", failure.count, failure.count == 1 ? " line" : " lines",
        " of the trace, first in iteration ", failure.iteration, ": ", failure.first));
  }
  return all;
}

}  // namespace dingo
