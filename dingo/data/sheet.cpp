#include "dingo/data/sheet.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "dingo/core/error.h"
#include "dingo/core/names.h"
#include "dingo/data/text.h"

namespace dingo {

std::string Sheet::name_of(std::size_t place) const {
  return header.empty() ? "" : csv::unquoted(header[columns[place]]);
}

std::vector<std::string> Sheet::names() const {
  std::vector<std::string> all;
  for (std::size_t place = 0; place < columns.size() && !header.empty(); ++place) {
    all.push_back(name_of(place));
  }
  return all;
}

std::string Sheet::key_of(std::size_t place) const {
  const std::string own = name_of(place);
  const bool usable = !own.empty() && shown(own) == "'" + own + "'" &&
                      std::ranges::count(header, own, csv::unquoted) == 1;
  return usable ? shown(own) : text(columns[place] + 1);
}

const Attribute* Sheet::attribute(std::size_t place) const {
  const auto found = attributes.find(columns[place]);
  return found == attributes.end() ? nullptr : &found->second;
}

std::size_t Sheet::find(const std::string& column, const std::string& option) const {
  const std::vector<std::string> names = this->names();
  const std::string wanted = csv::unquoted(column);
  if (const auto found = std::ranges::count(names, wanted); found == 1) {
    return std::ranges::find(names, wanted) - names.begin();
  } else if (found > 1) {
    throw InputError(text(name, ": ", found, " columns are named ", shown(wanted), "; give ",
                          option, " as a column's number"));
  }
  for (std::size_t place = 0; place < columns.size(); ++place) {
    if (column == std::to_string(columns[place] + 1)) {
      return place;
    }
  }
  const std::string fault = text(name, ": ", option, " is ", shown(column), ", but ");
  for (std::size_t k = 0; !columns.empty() && k < columns.back(); ++k) {
    if (column == std::to_string(k + 1) || (k < header.size() && header[k] == wanted)) {
      throw InputError(fault + "that column is an index or is empty, and is left out anyway");
    }
  }
  if (names.empty()) {
    throw InputError(text(fault, "there is no such column; the file has no header, so give a ",
                          "number from 1 to ", columns.empty() ? 0 : columns.back() + 1));
  }
  const auto nearest = std::ranges::find(names, nearest_name(wanted, names)) - names.begin();
  throw InputError(text(fault, "there is no such column",
                        is_near(wanted, names[nearest])
                            ? text("; did you mean ", key_of(nearest), "?")
                            : suggestion(wanted, names),
                        doubt.empty() ? "" : " (" + doubt + ")"));
}

std::string Sheet::locate(const csv::Record& record, std::size_t place) const {
  return text(name, has_lines ? ":" : ": row ", record.line, has_lines ? ": column " : ", column ",
              columns[place] + 1, header.empty() ? "" : " (" + shown(name_of(place)) + ")");
}

const std::string& Sheet::cell(const csv::Record& record, std::size_t place) const {
  if (columns[place] >= record.cells.size()) {
    throw InputError(
        text(locate(record, place), " is missing: the row has ", record.cells.size(), " cells"));
  }
  return record.cells[columns[place]];
}

double Sheet::number(const csv::Record& record, std::size_t place) const {
  return csv::cell_number(cell(record, place), decimal).value_or(NAN);
}

std::string Sheet::cite(const csv::Record& record, std::size_t place) const {
  return text(locate(record, place), " is ", shown(cell(record, place)));
}

bool Sheet::is_quoted(const csv::Record& record, std::size_t place) const {
  return columns[place] < record.quoted.size() && record.quoted[columns[place]];
}

bool Sheet::is_verbatim(const csv::Record& record, std::size_t place) const {
  return is_quoted(record, place) || attribute(place) != nullptr;
}

double quantity_in(const Sheet& sheet, const csv::Record& record, std::size_t place,
                   const RowQuantity& quantity) {
  const double value =
      quantity.is_name ? number_of_id(sheet.cell(record, place)) : sheet.number(record, place);
  if (!quantity.allows(value)) {
    throw InputError(text(sheet.cite(record, place), ", but ", quantity.rule));
  }
  return value;
}

Sheet csv_sheet(const File& file, const DataOptions& options, const Encoding* known) {
  csv::Hints hints{options.label_columns(), options.categorical};
  std::vector<std::string>& names = hints.names;
  names.insert(names.end(), options.drop.begin(), options.drop.end());
  names.insert(names.end(), options.categorical.begin(), options.categorical.end());
  names.insert(names.end(), {options.weight, options.offset, options.worker});
  if (!options.worker.empty()) {
    hints.categorical.push_back(options.worker);
  }
  if (known != nullptr) {
    hints.keeps_empty_rows = hints.new_rows = true;
    hints.columns = known->file_columns;
    for (const InputColumn& column : known->columns) {
      names.push_back(column.name);
      if (!column.categories.empty()) {
        hints.categorical.push_back(column.name);
      }
      std::ranges::copy(column.categories, std::back_inserter(hints.categories));
    }
  }
  return hinted_sheet(file, options.csv, hints);
}

Sheet hinted_sheet(const File& file, const CsvOptions& options, const csv::Hints& hints) {
  const File words = decoded_text(file);
  const csv::Layout layout = csv::layout_with(csv::Records(*words, ','), options, hints);
  // The layout only views the words, so they are kept alive beside it.
  const auto read = [words, layout, keeps = hints.keeps_empty_rows](const RecordVisitor& visit) {
    csv::for_rows(layout, keeps, visit);
  };
  return {.name = file->name(),
          .header = layout.header,
          .columns = layout.columns,
          .read = read,
          .decimal = layout.decimal,
          .doubt = layout.doubt,
          .quotes_all = layout.quotes_all,
          .may_have_header = layout.header.empty() && options.header == "auto"};
}

Sheet array_sheet(const FileArray& table) {
  const Array& array = table.array;
  if (array.shape.size() != 2) {
    throw InputError(
        text(array.name, ": it has ", array.shape.size(), " dimensions, but data.label, ",
             "drop, categorical, weight, offset and missing need a table of rows and columns"));
  }
  const std::int64_t width = array.shape[1];
  Sheet sheet{
      array.name, {}, std::vector<std::size_t>(width), [table, width](const RecordVisitor& visit) {
        csv::Record record{0, std::vector<std::string>(width)};
        for (std::int64_t first = 0; first < table.array.size(); first += width) {
          for (std::int64_t j = 0; j < width; ++j) {
            const double value = table.array[first + j];
            record.cells[j] = std::isnan(value) ? "NaN" : number_text(value);
          }
          ++record.line;
          visit(record);
          table.file->passed(width * table.array.item_size);
        }
      }};
  std::iota(sheet.columns.begin(), sheet.columns.end(), 0);
  sheet.epsilon = epsilon_of(array);
  sheet.has_lines = false;
  sheet.own_marker = "NaN";
  return sheet;
}

}  // namespace dingo
