#include "dingo/data/csv.h"

#include <algorithm>
#include <cmath>
#include <map>
#include <optional>
#include <utility>

#include "dingo/core/error.h"
#include "dingo/core/names.h"
#include "dingo/data/csv_layout.h"
#include "dingo/data/text.h"

namespace dingo {
namespace {

using csv::Layout;

std::vector<std::string> column_names(const Layout& layout) {
  std::vector<std::string> names;
  for (std::size_t k = 0; k < layout.columns.size() && !layout.header.empty(); ++k) {
    names.push_back(layout.header[layout.columns[k]]);
  }
  return names;
}

/// The label's place among the layout's columns; their number if there is no label.
std::size_t label_place(const Layout& layout, const std::string& label, const Source& file) {
  const std::vector<std::string> names = column_names(layout);
  const std::size_t count = layout.columns.size();
  if (label.empty()) {
    return count - 1;
  }
  if (const auto found = std::ranges::count(names, label); found == 1) {
    return std::ranges::find(names, label) - names.begin();
  } else if (found > 1) {
    throw InputError(text(file.name, ": ", found, " columns are named ", shown(label),
                          "; give data.label as a column's number"));
  }
  for (std::size_t k = 0; k < count; ++k) {
    if (label == std::to_string(layout.columns[k] + 1)) {
      return k;
    }
  }
  if (label == "none") {
    return count;
  }
  throw InputError(
      text(file.name, ": data.label is ", shown(label), ", but there is no such column",
           names.empty() ? text("; the file has no header, so give a number from 1 to ", count)
                         : text("; did you mean ", shown(nearest_name(label, names)), "?")));
}

/// Puts the test file's columns in the training file's order.
void match_columns(Layout& test, const Layout& train, const Source& file) {
  const std::vector<std::string> wanted = column_names(train);
  const std::vector<std::string> names = column_names(test);
  if (!wanted.empty() && !names.empty() && wanted != names) {
    std::vector<std::size_t> columns;
    for (const std::string& name : wanted) {
      if (std::ranges::count(names, name) != 1 || std::ranges::count(wanted, name) != 1) {
        throw InputError(text(file.name, ": it must have the training file's column ", shown(name),
                              " exactly once"));
      }
      columns.push_back(test.columns[std::ranges::find(names, name) - names.begin()]);
    }
    test.columns = columns;
  } else if (test.columns.size() != train.columns.size()) {
    throw InputError(text(file.name, ": it has ", test.columns.size(),
                          " columns, but the training file has ", train.columns.size()));
  }
}

/// Numbers the distinct labels as they come, and decides at the end whether they are text.
class Labels {
 public:
  template <typename Place>
  double add(const std::string& cell, char decimal, const Place& place) {
    const auto [entry, added] = seen_.try_emplace(cell);
    if (added) {
      entry->second = {seen_.size() - 1, csv::cell_number(cell, decimal), place()};
    }
    ++entry->second.count;
    return static_cast<double>(entry->second.id);
  }

  void resolve(Dataset& data, const Storage& storage) const {
    const auto numbers = std::ranges::count_if(
        seen_, [](const auto& entry) { return entry.second.number.has_value(); });
    const bool numeric = numbers == std::ssize(seen_);
    std::vector<double> values(seen_.size());
    std::map<std::string, std::string> spellings;
    for (const auto& [name, label] : seen_) {
      const bool lone_word = !label.number && numbers > 0 && label.count == 1;
      if (lone_word || (numeric && !storage.holds(label.number.value_or(0)))) {
        throw InputError(text(label.place, ": the label ", shown(name),
                              " is not a finite number, as other labels are"));
      }
      const auto [other, fresh] = spellings.try_emplace(lower_case(name), name);
      if (!numeric && !fresh && name.size() > 1) {
        throw InputError(text(label.place, ": the labels ", shown(name), " and ",
                              shown(other->second), " differ only in case; spell them alike"));
      }
      values[label.id] =
          numeric ? label.number.value_or(0) : static_cast<double>(data.label_names.size());
      if (!numeric) {
        data.label_names.push_back(name);
      }
    }
    for (Table* table : {&data.train, data.test ? &*data.test : nullptr}) {
      for (std::size_t row = 0; table != nullptr && row < table->labels.size(); ++row) {
        table->labels[row] = values[static_cast<std::size_t>(table->labels[row])];
      }
    }
  }

 private:
  struct Label {
    std::size_t id = 0;
    std::optional<double> number;
    std::string place;
    std::int64_t count = 0;
  };
  std::map<std::string, Label> seen_;
};

Table read_rows(const Source& file, const Layout& layout, std::size_t label, const Storage& storage,
                Labels& labels) {
  Table table;
  table.rows = layout.rows;
  table.shape = {std::ssize(layout.columns) - (label < layout.columns.size() ? 1 : 0)};
  table.features = storage.zeros(table.rows * table.width());
  std::size_t filled = 0;
  csv::Record record;
  for (csv::Records body = layout.body; body.next(record);) {
    for (std::size_t k = 0; k < layout.columns.size() && (k > 0 || layout.is_row(record)); ++k) {
      const std::size_t column = layout.columns[k];
      const auto place = [&] {
        return text(file.name, ":", record.line, ": column ", column + 1,
                    layout.header.empty() ? "" : " (" + shown(layout.header[column]) + ")");
      };
      if (column >= record.cells.size()) {
        throw InputError(text(place(), " is missing: the row has ", record.cells.size(), " cells"));
      }
      const std::string& cell = record.cells[column];
      const double value = csv::cell_number(cell, layout.decimal).value_or(std::nan(""));
      if (std::isnan(value) && csv::is_missing(cell)) {
        throw InputError(text(place(), " is ", cell.empty() ? "empty" : shown(cell),
                              "; fill in the missing value or remove the row"));
      }
      if (k == label) {
        table.labels.push_back(labels.add(cell, layout.decimal, place));
      } else if (storage.holds(value)) {
        std::visit([&](auto& values) { values[filled++] = value; }, table.features);
      } else {
        const bool first_row = layout.header.empty() && std::cmp_less(filled, table.width());
        throw InputError(text(place(), " is ", shown(cell), ", not a finite number with a decimal ",
                              layout.decimal == '.' ? "point" : "comma",
                              ". Only the label column (data.label) may hold text",
                              first_row ? ". If this is a header, set data.header to true" : ""));
      }
    }
  }
  return table;
}

}  // namespace

void CsvOptions::describe(OptionVisitor& visitor) {
  visitor.string("label", label,
                 "the label column's name or number from 1, or none; the last if not given");
  visitor.choice("header", header, {"auto", "true", "false"},
                 "whether a first line that holds numbers is a header");
  visitor.choice("delimiter", delimiter, {"auto", "comma", "semicolon", "tab", "bar", "space"},
                 "between cells");
  visitor.choice("decimal", decimal, {"auto", "point", "comma"}, "the decimal mark");
}

Dataset parse_csv(std::vector<Source> files, const CsvOptions& options, const Storage& storage) {
  std::vector<Layout> layouts;
  double rows = 0;
  for (Source& file : files) {
    file = decoded(std::move(file));
    layouts.push_back(csv::find_layout(file, options));
    rows += static_cast<double>(layouts.back().rows);
  }
  const std::size_t columns = layouts[0].columns.size();
  const std::size_t label = label_place(layouts[0], options.label, files[0]);
  if (columns == 0 || (columns == 1 && label == 0)) {
    throw InputError(text(files[0].name, ": there is no column of features beside the label; set ",
                          "data.label to none if the table has no labels"));
  }
  storage.require_room(rows, static_cast<double>(columns), files[0].name);
  if (files.size() > 1) {
    match_columns(layouts[1], layouts[0], files[1]);
  }
  Labels labels;
  std::vector<Table> tables;
  tables.reserve(files.size());
  for (std::size_t k = 0; k < files.size(); ++k) {
    tables.push_back(read_rows(files[k], layouts[k], label, storage, labels));
  }
  Dataset data = dataset_of(std::move(tables));
  labels.resolve(data, storage);
  return data;
}

}  // namespace dingo
