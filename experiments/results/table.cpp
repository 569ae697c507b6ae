#include "experiments/results/table.h"

#include <algorithm>
#include <iomanip>

namespace dingo {
namespace {

std::size_t characters_in(const std::string& cell) {
  return std::ranges::count_if(cell, [](char c) { return (c & 0xc0) != 0x80; });
}

std::string fixed_text(std::optional<double> value, double factor = 1, const char* unit = "") {
  return value ? text(std::fixed, std::setprecision(2), factor * *value, unit) : "-";
}

}  // namespace

std::string aligned(const std::vector<std::vector<std::string>>& rows) {
  std::vector<std::size_t> widths;
  for (const auto& row : rows) {
    widths.resize(std::max(widths.size(), row.size()));
    for (std::size_t k = 0; k < row.size(); ++k) {
      widths[k] = std::max(widths[k], characters_in(row[k]));
    }
  }
  std::string lines;
  for (const auto& row : rows) {
    for (std::size_t k = 0; k < row.size(); ++k) {
      lines += row[k];
      lines += k + 1 == row.size() ? "\n" : std::string(widths[k] + 2 - characters_in(row[k]), ' ');
    }
  }
  return lines;
}

std::string outcome_table(const std::vector<Outcome>& outcomes) {
  const bool modelled = std::ranges::any_of(outcomes, [](const Outcome& outcome) {
    return outcome.job.setup->cluster.network.has_value();
  });
  std::vector<std::vector<std::string>> rows{{"run", "iterations", "rounds", "bytes", "seconds",
                                              "modelled seconds", "objective", "gradient norm",
                                              "accuracy", "stopped because"}};
  std::string footnote;
  std::string choices;
  for (const Outcome& outcome : outcomes) {
    if (!outcome.last) {
      continue;
    }
    const TraceRow& row = *outcome.last;
    const bool best = outcome.reported && !outcome.job.trial->name.empty();
    if (best) {
      footnote = "* the best trial: " + outcome.job.setup->criterion.in_words() + "\n";
    }
    std::string why = outcome.ending ? outcome.ending->message : "not finished";
    if (outcome.ending && is_failure(outcome.ending->reason)) {
      why = text(outcome.reason(), ": ", why);
    }
    if (!outcome.chosen.empty()) {
      choices += text(outcome.job.name(), " chose ", outcome.chosen, "\n");
    }
    rows.push_back({outcome.job.name() + (best ? " *" : ""), text(row.iteration),
                    text(outcome.spent.rounds), size_text(static_cast<double>(outcome.spent.bytes)),
                    fixed_text(row.seconds), fixed_text(row.network_seconds),
                    text(std::setprecision(7), row.objective),
                    text(std::scientific, std::setprecision(2), row.gradient_norm),
                    fixed_text(row.test_accuracy, 100, "%"), why});
  }
  for (std::size_t k = 0; !modelled && k < rows.size(); ++k) {
    rows[k].erase(rows[k].begin() + 5);
  }
  return aligned(rows) + footnote + choices;
}

}  // namespace dingo
