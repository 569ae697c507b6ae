#include "dingo/data/column_statistics.h"

#include <algorithm>
#include <cmath>

#include "dingo/core/error.h"
#include "dingo/core/names.h"
#include "dingo/data/text.h"

namespace dingo {
namespace {

/// Names all the columns at once that have no value to take a mean of.
void require_values(const std::vector<ColumnStatistics>& features, const Survey& survey) {
  const Dataset& data = survey.outline;
  std::vector<std::string> empty;
  bool named = false;
  std::int64_t first = 0;
  for (std::size_t k = 0; k < survey.column_keys.size(); ++k) {
    const InputColumn& column = data.encoding.columns[k];
    if (features[first].count == 0) {
      empty.push_back(survey.column_keys[k]);
      named = named || (!column.categories.empty() && !column.declared);
    }
    first += column.width();
  }
  if (!empty.empty()) {
    const bool one = empty.size() == 1;
    throw InputError(text(survey.train[0].name, one ? ": the column " : ": the columns ",
                          join(empty), one ? " is" : " are", " missing in every training row",
                          std::ranges::count(data.train.weights, 0) > 0 ? " that has weight" : "",
                          "; name ", one ? "it" : "them", " in data.drop",
                          named ? ", and not in data.categorical" : ""));
  }
}

}  // namespace

// Welford's recurrence leaves a constant feature's deviation at exactly zero.
void ColumnStatistics::add(double value) {
  if (std::isnan(value)) {
    ++missing;
    return;
  }
  const double change = value - mean;
  mean += change / static_cast<double>(++count);
  squares += change * (value - mean);
  least = std::min(least, value);
  most = std::max(most, value);
  if (residues) {
    // A residue such as 0.1 + 0.2 - 0.3 is tiny and has only a few significant bits.
    int exponent = 0;
    const double digits = std::frexp(value, &exponent) * 256;
    residues = std::abs(value) < 1e-12 && std::abs(digits - std::round(digits)) < 1e-3;
  }
}

void ColumnStatistics::finish(std::int64_t rows) {
  if (const std::int64_t zeros = rows - count - missing; zeros > 0) {
    const double share = static_cast<double>(count) / static_cast<double>(count + zeros);
    squares += mean * mean * share * static_cast<double>(zeros);
    mean *= share;
    count += zeros;
    least = std::min(least, 0.0);
    most = std::max(most, 0.0);
  }
}

bool ColumnStatistics::is_noise(double epsilon) const {
  return most > least && (residues || most - least <= 8 * epsilon * std::max(-least, most));
}

bool ColumnStatistics::blurs_in_float32() const {
  return most > least && !is_noise(0x1p-52) && most - least < 64 * 0x1p-23 * std::max(-least, most);
}

std::string feature_called(const Encoding& encoding, std::int64_t feature) {
  const std::vector<std::string> names = encoding.feature_names();
  return names.empty() ? text("feature ", feature + 1) : shown(names.at(feature));
}

void fit_scaling(const std::vector<ColumnStatistics>& columns, bool standardize, bool centre,
                 Survey& survey) {
  require_values(columns, survey);
  Dataset& data = survey.outline;
  Encoding& encoding = data.encoding;
  std::vector<std::int64_t> noisy;
  for (std::int64_t j = 0; j < std::ssize(columns); ++j) {
    const ColumnStatistics& column = columns[j];
    if (survey.has_missing) {
      encoding.fill.push_back(column.mean);
    }
    if (!standardize) {
      continue;
    }
    if (centre) {
      encoding.mean.push_back(column.mean);
    }
    const bool noise = column.is_noise(survey.epsilon);
    if (noise) {
      noisy.push_back(j);
    }
    const auto rows = static_cast<double>(column.count + column.missing);
    encoding.deviation.push_back(column.squares > 0 && !noise ? std::sqrt(column.squares / rows)
                                                              : 1);
  }
  if (!noisy.empty()) {
    data.notes.push_back(
        text(survey.train[0].name, ": ", feature_called(encoding, noisy[0]),
             noisy.size() > 1 ? text(", like ", noisy.size() - 1, " more,") : "",
             " varies only by rounding, so data.standardize takes it for constant"));
  }
  if (standardize && !centre) {
    data.notes.push_back(text(data.name,
                              " is held sparse, so data.standardize scales its features ",
                              "without centring them; data.sparse: false does both"));
  }
}

}  // namespace dingo
