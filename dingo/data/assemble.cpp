#include <algorithm>
#include <array>
#include <cmath>
#include <functional>
#include <iomanip>
#include <memory>
#include <numeric>
#include <utility>

#include "dingo/core/error.h"
#include "dingo/core/random.h"
#include "dingo/data/column_statistics.h"
#include "dingo/data/survey.h"
#include "dingo/data/table_writer.h"

namespace dingo {
namespace {

/// The sparse kernels take about as long over an entry as the dense ones over six numbers.
constexpr double densest_sparse = 0.15;
/// Beyond this many numbers, centring is not worth a dense table.
constexpr double largest_centred = 2e9;

RowSource source_of(const FilePart& part) {
  return {part.source.name.empty() ? part.name : part.source.name, part.rows_in_file(),
          part.source.lines};
}

enum class Role : std::uint8_t { training, test, validation };

/// Gives so many of the training rows another role, which `option` asks for.
void hold_out(std::vector<Role>& roles, Role role, double fraction, const std::string& option,
              std::int64_t seed) {
  std::vector<std::int64_t> order;
  for (std::int64_t row = 0; row < std::ssize(roles); ++row) {
    if (roles[row] == Role::training) {
      order.push_back(row);
    }
  }
  const std::int64_t count = std::llround(fraction * static_cast<double>(order.size()));
  if (count < 1 || count >= std::ssize(order)) {
    throw InputError(text(option, " is ", fraction, ", which of ", order.size(),
                          " rows leaves none for ",
                          count >= 1           ? "training"
                          : role == Role::test ? "testing"
                                               : "validation"));
  }
  Random(seed, Draw::split, role == Role::test ? 0 : 1).shuffle(order, count);
  for (const std::int64_t row : std::span(order).first(count)) {
    roles[row] = role;
  }
}

/// Gives the tables their labels, weights, offsets and origins. `held_out` gives the table of each
/// row of `parts`, unless all are `kept`.
void deal_labels(const std::vector<FilePart>& parts, Table& kept,
                 const std::function<Table&(std::int64_t)>& held_out) {
  const std::int64_t outputs = kept.outputs();
  const bool moved = held_out || !std::ranges::all_of(parts, &std::vector<std::int64_t>::empty,
                                                      &FilePart::left_out);
  std::int64_t row = 0;
  std::int64_t origin = 0;
  kept.file_offsets = {0};
  for (const FilePart& part : parts) {
    const std::int64_t first = origin;
    auto skipped = part.left_out.begin();
    for (std::int64_t k = 0; k < part.rows; ++k, ++row, ++origin) {
      for (; skipped != part.left_out.end() && *skipped == origin - first; ++skipped) {
        ++origin;
      }
      Table& table = held_out ? held_out(row) : kept;
      if (table.rows++ == 0) {
        table.labels_file = source_of(parts[0]).name;
      }
      if (!part.labels.empty()) {
        const auto labels = std::span(part.labels).subspan(k * outputs, outputs);
        table.labels.insert(table.labels.end(), labels.begin(), labels.end());
      }
      if (!part.weights.empty() && &table == &kept) {
        table.weights.push_back(part.weights[k]);
      }
      if (!part.workers.empty() && &table == &kept) {
        table.worker_ids.push_back(part.workers[k]);
      }
      if (!part.offsets.empty()) {
        table.logit_offsets.push_back(part.offsets[k]);
      }
      if (moved) {
        table.origins.push_back(origin);
      }
    }
    origin = first + part.rows_in_file();
    kept.file_offsets.push_back(kept.rows);
  }
}

class Assembly {
 public:
  Assembly(Survey survey, const DataOptions& options, const Storage& storage)
      : survey_(std::move(survey)), data_(survey_.outline), options_(options), storage_(storage) {
    data_.encoding.scale *= options.scale;
    survey_.has_missing = survey_.has_missing || options.missing == "mean";
    data_.train.shape = data_.encoding.shape;
    data_.train.label_shape = survey_.label_shape;
    if (options.test_fraction) {
      if (!survey_.test.empty()) {
        throw InputError(text(data_.name, ": data.test_fraction is set, but there is a test set"));
      }
      roles_.resize(rows_in(survey_.train));
      hold_out(roles_, Role::test, *options.test_fraction, data_.name + ": data.test_fraction",
               options.seed);
    }
    if (options.validation_fraction) {
      roles_.resize(rows_in(survey_.train));
      hold_out(roles_, Role::validation, *options.validation_fraction,
               data_.name + ": data.validation_fraction", options.seed);
      data_.validation = data_.train;
    }
    if (options.test_fraction || !survey_.test.empty()) {
      data_.test = data_.train;
    }
    std::ranges::transform(survey_.train, std::back_inserter(data_.train_sources), source_of);
    std::ranges::transform(survey_.test, std::back_inserter(data_.test_sources), source_of);
  }

  Dataset finish(const ChooseRows& choose, const Encoding* known) {
    const bool sparse = (known == nullptr || known->mean.empty()) && wants_sparse();
    const bool bytes = survey_.kind == RowKind::bytes && !options_.standardize && !sparse;
    require_room(sparse, bytes);
    Table* test = table_of(Role::test);
    const std::function table_of_row = [&](std::int64_t row) -> Table& {
      return *table_of(roles_[row]);
    };
    deal_labels(survey_.train, data_.train, roles_.empty() ? nullptr : table_of_row);
    if (test != nullptr && !survey_.test.empty()) {
      deal_labels(survey_.test, *test, nullptr);
      test->weights.clear();
    }
    if (known != nullptr) {
      data_.encoding = *known;
    } else if (options_.standardize || survey_.has_missing || may_blur()) {
      measure(sparse);
    }
    if (choose) {
      HeldRows chosen = choose(data_);
      data_.train.held = {std::move(chosen.train)};
      if (test != nullptr) {
        test->held = {std::move(chosen.test)};
      }
      if (data_.validation) {
        data_.validation->held = {std::move(chosen.validation)};
      }
    }
    fill(sparse, bytes);
    return std::move(data_);
  }

 private:
  /// Null if no row has that role.
  Table* table_of(Role role) {
    std::optional<Table>& other = role == Role::test ? data_.test : data_.validation;
    return role == Role::training ? &data_.train : other ? &*other : nullptr;
  }
  static std::int64_t rows_in(const std::vector<FilePart>& parts) {
    return std::transform_reduce(parts.begin(), parts.end(), std::int64_t{0}, std::plus<>(),
                                 [](const FilePart& part) { return part.rows; });
  }
  double all_rows() const {
    return static_cast<double>(rows_in(survey_.train) + rows_in(survey_.test));
  }
  double width() const { return static_cast<double>(data_.train.width()); }
  double entries() const {
    return survey_.kind == RowKind::sparse ? static_cast<double>(survey_.entries)
                                           : all_rows() * width();
  }

  bool wants_sparse() {
    if (options_.sparse != "auto") {
      return options_.sparse == "true";
    }
    const double numbers = all_rows() * width();
    const bool pays = entries() < densest_sparse * numbers;
    if (!pays || !options_.standardize || numbers > largest_centred) {
      return pays;
    }
    if (numbers > largest_centred / 50) {
      data_.notes.push_back(text(data_.name,
                                 " is held dense so that data.standardize can centre it; ",
                                 "data.sparse: true only scales it, and is far faster"));
    }
    return false;
  }

  void require_room(bool sparse, bool bytes) const {
    const std::string& place = survey_.widest.empty() ? survey_.train[0].name : survey_.widest;
    if (!sparse) {
      storage_.require_room(all_rows(), width(), place, bytes);
    }
    if (sparse || survey_.kind == RowKind::sparse) {
      storage_.require_sparse_room(
          all_rows(), width(), sparse && survey_.kind == RowKind::sparse ? entries() : 0, place);
    }
  }

  bool may_blur() const {
    return !storage_.float64 && survey_.kind == RowKind::dense && survey_.epsilon < 0x1p-23;
  }

  /// Calls `body(row, role)` for each row of the training files.
  template <typename Body>
  void for_training_files(const Body& body) const {
    std::size_t index = 0;
    for (const FilePart& part : survey_.train) {
      part.read(
          [&](const Row& row) { body(row, roles_.empty() ? Role::training : roles_[index++]); });
    }
  }

  void measure(bool sparse) {
    std::vector<ColumnStatistics> columns(data_.train.width());
    const double scale = data_.encoding.scale;
    const std::vector<double>& weights = data_.train.weights;
    const std::int64_t counted = data_.train.rows - std::ranges::count(weights, 0);
    if (counted == 0) {
      throw InputError(text(survey_.train[0].name, ": every training row has the weight 0"));
    }
    std::size_t index = 0;
    for_training_files([&](const Row& row, Role role) {
      if (role == Role::training && (weights.empty() || weights[index++] != 0)) {
        for_entries(row, survey_.kind,
                    [&](std::int64_t j, double x) { columns[j].add(scale * x); });
      }
    });
    for (ColumnStatistics& column : columns) {
      column.finish(counted);
    }
    fit_scaling(columns, options_.standardize, !sparse, survey_);
    const auto blurred = std::ranges::find_if(columns, &ColumnStatistics::blurs_in_float32);
    if (may_blur() && data_.encoding.mean.empty() && blurred != columns.end()) {
      data_.notes.push_back(text(
          survey_.train[0].name, ": ", feature_called(data_.encoding, blurred - columns.begin()),
          " runs from ", std::setprecision(15), blurred->least, " to ", blurred->most,
          ", which float32 hardly tells apart; set data.standardize: true, or dtype: float64"));
    }
  }

  TableWriter writer_for(Table& table, bool sparse, bool bytes) const {
    table.features = bytes ? FeatureStore() : storage_.zeros(0);
    table.row_starts.assign(sparse ? 1 : 0, 0);
    // Room that is reserved and never used costs nothing, and growing would copy the table.
    const double share = std::min(1.0, 1.5 * static_cast<double>(table.held_rows()) / all_rows());
    const double likely = survey_.kind == RowKind::sparse ? share * entries() : 0;
    return {table, data_.encoding, survey_.kind, static_cast<std::int64_t>(likely)};
  }

  void fill(bool sparse, bool bytes) {
    std::array<std::unique_ptr<TableWriter>, 3> writers;
    const auto writer = [&](Role role) -> auto& {
      return writers.at(static_cast<std::size_t>(role));
    };
    for (const Role role : {Role::training, Role::test, Role::validation}) {
      if (Table* table = table_of(role)) {
        writer(role) = std::make_unique<TableWriter>(writer_for(*table, sparse, bytes));
      }
    }
    for_training_files([&](const Row& row, Role role) { writer(role)->add(row); });
    for (const FilePart& part : survey_.test) {
      part.read([&](const Row& row) { writer(Role::test)->add(row); });
    }
  }

  Survey survey_;
  Dataset& data_;
  const DataOptions& options_;
  const Storage& storage_;
  std::vector<Role> roles_;  ///< Of the training files' rows; empty if all are for training.
};

}  // namespace

std::vector<FilePart*> Survey::parts() {
  std::vector<FilePart*> all;
  for (std::vector<FilePart>* some : {&train, &test}) {
    for (FilePart& part : *some) {
      all.push_back(&part);
    }
  }
  return all;
}

Dataset assemble(Survey survey, const DataOptions& options, const Storage& storage,
                 const ChooseRows& choose, const Encoding* known) {
  return Assembly(std::move(survey), options, storage).finish(choose, known);
}

}  // namespace dingo
