#include "dingo/data/prepare.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <span>
#include <utility>

#include "dingo/core/error.h"
#include "dingo/core/random.h"

namespace dingo {
namespace {

Table select_rows(const Table& table, std::span<std::int64_t> rows) {
  std::ranges::sort(rows);
  Table part{std::ssize(rows), table.shape, {}, table.scale, {}};
  const std::int64_t width = table.width();
  std::visit(
      [&]<typename T>(const std::vector<T>& values) {
        auto to = part.features.emplace<std::vector<T>>(part.rows * width).begin();
        for (const std::int64_t row : rows) {
          to = std::copy_n(values.begin() + row * width, width, to);
        }
      },
      table.features);
  for (std::size_t k = 0; k < rows.size() && !table.labels.empty(); ++k) {
    part.labels.push_back(table.labels[rows[k]]);
  }
  return part;
}

/// Calls body(position, column, feature) for every feature of every row.
template <typename Body>
void for_features(const Table& table, const Body& body) {
  const std::int64_t width = table.width();
  std::visit(
      [&](const auto& values) {
        for (std::int64_t start = 0; start < std::ssize(values); start += width) {
          for (std::int64_t j = 0; j < width; ++j) {
            body(start + j, j, table.scale * values[start + j]);
          }
        }
      },
      table.features);
}

}  // namespace

void split_test_rows(Dataset& data, double fraction, std::int64_t seed) {
  if (data.test) {
    throw InputError(text(data.name, ": data.test_fraction is set, but there is a test set"));
  }
  const std::int64_t count = std::llround(fraction * static_cast<double>(data.train.rows));
  if (count < 1 || count >= data.train.rows) {
    throw InputError(text(data.name, ": data.test_fraction is ", fraction, ", which of ",
                          data.train.rows, " rows leaves none for ",
                          count < 1 ? "testing" : "training"));
  }
  std::vector<std::int64_t> rows(data.train.rows);
  std::iota(rows.begin(), rows.end(), 0);
  Random(seed, Draw::split).shuffle(rows, count);
  data.test = select_rows(data.train, std::span(rows).first(count));
  data.train = select_rows(data.train, std::span(rows).subspan(count));
}

void standardize_features(Dataset& data, const Storage& storage) {
  const std::int64_t width = data.train.width();
  storage.require_room(data.train.rows + (data.test ? data.test->rows : 0), width, data.name);
  // Welford's recurrence leaves a constant feature's deviation at exactly zero.
  std::vector<double> mean(width);
  std::vector<double> deviation(width);
  double rows = 0;
  for_features(data.train, [&](std::int64_t /*position*/, std::int64_t j, double x) {
    rows += j == 0 ? 1 : 0;
    const double change = x - mean[j];
    mean[j] += change / rows;
    deviation[j] += change * (x - mean[j]);
  });
  for (double& entry : deviation) {
    entry = entry > 0 ? std::sqrt(entry / rows) : 1;
  }
  for (Table* table : {&data.train, data.test ? &*data.test : nullptr}) {
    if (table == nullptr) {
      continue;
    }
    FeatureStore result = storage.zeros(table->rows * width);
    std::visit(
        [&](auto& values) {
          for_features(*table, [&](std::int64_t position, std::int64_t j, double x) {
            values[position] = (x - mean[j]) / deviation[j];
          });
        },
        result);
    table->features = std::move(result);
    table->scale = 1;
  }
}

void take_last_column(Table& table) {
  const std::int64_t width = --table.shape[0];
  std::visit(
      [&](auto& values) {
        for (std::int64_t row = 0; row < table.rows; ++row) {
          table.labels.push_back(values[row * (width + 1) + width]);
          for (std::int64_t j = 0; j < width; ++j) {
            values[row * width + j] = values[row * (width + 1) + j];
          }
        }
        values.resize(table.rows * width);
      },
      table.features);
}

}  // namespace dingo
