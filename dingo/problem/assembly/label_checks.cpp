#include "dingo/problem/assembly/steps.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <ranges>

#include "dingo/core/error.h"
#include "dingo/data/column_statistics.h"
#include "dingo/data/row_places.h"
#include "dingo/data/text.h"

namespace dingo {
namespace {

const std::string& file_of(const Table& table, const Dataset& data) {
  return table.labels_file.empty() ? data.name : table.labels_file;
}

std::int64_t row_number(const Table& table, std::size_t row) {
  return 1 + (table.origins.empty() ? static_cast<std::int64_t>(row) : table.origins[row]);
}

void check_class_sizes(const Dataset& data, const std::vector<double>& classes,
                       std::vector<std::string>& notes) {
  const Table& train = data.train;
  std::vector<std::int64_t> counts(classes.size());
  const auto count_of = [&](double label) -> std::int64_t& {
    return counts[std::ranges::lower_bound(classes, label) - classes.begin()];
  };
  std::ranges::for_each(train.labels, [&](double label) { ++count_of(label); });
  const std::int64_t present = std::ssize(classes) - std::ranges::count(counts, 0);
  if (present < 2) {
    throw InputError(text(
        file_of(train, data),
        ": every training row has the same label, and a classifier needs at least two classes"));
  }
  const bool whole =
      std::ranges::all_of(classes, [](double label) { return label == std::floor(label); });
  const bool sparse = present > 5 && 2 * present > train.rows;
  if (sparse || (!whole && present > 20)) {
    const std::string doubt =
        text(file_of(train, data), ": ", train.rows, " rows have ", present,
             " different labels, which look like measurements and not classes; for those use a "
             "model such as least-squares, or else check data.label");
    sparse && !whole ? throw InputError(doubt) : notes.push_back(doubt);
    return;
  }
  const auto lone =
      std::ranges::find_if(train.labels, [&](double label) { return count_of(label) == 1; });
  if (lone != train.labels.end() && train.rows >= 5 * present) {
    const std::int64_t row = row_number(train, lone - train.labels.begin());
    notes.push_back(text(file_of(train, data), ": only training row ", row, " has the label ",
                         shown(label_text(data, *lone)), ", which is a class of its own",
                         row == 1 && !data.encoding.columns.empty()
                             ? ". If that is a header, set data.header to true"
                             : ""));
  }
}

void check_measurements(const Dataset& data, const Range& domain, bool float32,
                        std::vector<std::string>& notes) {
  const std::string& file = file_of(data.train, data);
  if (!data.label_names.empty()) {
    throw InputError(text(file, ": the model fits numbers, but the labels are text, such as '",
                          data.label_names.front(), "'"));
  }
  const std::vector<double>& all = data.train.labels;
  if (const auto stray = std::ranges::find_if_not(all, std::bind_front(&Range::contains, domain));
      stray != all.end()) {
    throw InputError(
        text(place_of_row(data, data.train, (stray - all.begin()) / data.train.outputs()),
             ": the label is ", number_text(*stray),
             ", but the model's loss needs labels that are ", domain.describe()));
  }
  ColumnStatistics labels;
  std::ranges::for_each(data.train.labels, [&](double label) { labels.add(label); });
  if (float32 && labels.blurs_in_float32()) {
    notes.push_back(text(file, ": the labels run from ", number_text(labels.least), " to ",
                         number_text(labels.most),
                         ", which float32 hardly tells apart; set dtype: float64"));
  }
}

}  // namespace

std::string label_text(const Dataset& data, double label) {
  return data.label_names.empty() ? number_text(label)
                                  : data.label_names.at(static_cast<std::size_t>(label));
}

void check_labels(const Dataset& data, const Model& model, const std::vector<double>& classes,
                  bool float32, std::vector<std::string>& notes) {
  const Targets targets = model.targets();
  if (targets == Targets::none) {
    return;
  }
  if (data.train.labels.empty()) {
    throw InputError(text(data.name, ": the model needs labels, and the data has none"));
  }
  if (targets == Targets::numbers) {
    return check_measurements(data, model.loss_traits().labels, float32, notes);
  }
  if (data.train.outputs() > 1) {
    throw InputError(text(file_of(data.train, data),
                          ": a classifier needs one class for each row, but each has ",
                          data.train.outputs(), " labels"));
  }
  check_class_sizes(data, classes, notes);
  for (const Table* table : data.tables() | std::views::drop(1)) {
    for (std::size_t row = 0; row < table->labels.size(); ++row) {
      if (const double label = table->labels[row]; !std::ranges::binary_search(classes, label)) {
        const bool split = table->file_offsets.empty() && !table->origins.empty();
        throw InputError(text(file_of(*table, data), split ? ": held-out row " : ": test row ",
                              row_number(*table, row), " has the label ", label_text(data, label),
                              ", which no training row has"));
      }
    }
  }
}

}  // namespace dingo
