#include "dingo/data/sheet.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "dingo/core/error.h"
#include "dingo/core/names.h"
#include "dingo/data/csv_header.h"
#include "dingo/data/text.h"

namespace dingo {

std::string Sheet::name_of(std::size_t place) const {
  return header.empty() ? "" : csv::unquoted(header[columns[place]]);
}

std::size_t Sheet::find(const std::string& column, const std::string& option) const {
  std::vector<std::string> names;
  for (std::size_t place = 0; place < columns.size() && !header.empty(); ++place) {
    names.push_back(name_of(place));
  }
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
  throw InputError(text(
      name, ": ", option, " is ", shown(column), ", but there is no such column",
      names.empty() ? text("; the file has no header, so give a number from 1 to ", columns.size())
                    : text("; did you mean ", shown(nearest_name(wanted, names)), "?")));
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

double quantity_in(const Sheet& sheet, const csv::Record& record, std::size_t place,
                   const RowQuantity& quantity) {
  const std::string& cell = sheet.cell(record, place);
  const double value = csv::cell_number(cell, sheet.decimal).value_or(NAN);
  if (!quantity.allows(value)) {
    throw InputError(
        text(sheet.locate(record, place), " is ", shown(cell), ", but ", quantity.rule));
  }
  return value;
}

Sheet csv_sheet(const File& file, const DataOptions& options) {
  std::vector<std::string> names = options.label_columns();
  names.insert(names.end(), options.drop.begin(), options.drop.end());
  names.insert(names.end(), options.categorical.begin(), options.categorical.end());
  names.insert(names.end(), {options.weight, options.offset});
  const File words = decoded_text(file);
  const csv::Layout layout = csv::layout_of(csv::Records(*words, ','), options.csv, names);
  const auto read = [words, layout](const RecordVisitor& visit) {
    csv::Record record;
    for (csv::Records body = layout.body; body.next(record);) {
      if (layout.is_row(record)) {
        visit(record);
      }
    }
  };
  return {file->name(), layout.header, layout.columns, read, layout.decimal, {}, layout.doubt};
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
  sheet.epsilon = array.kind == 'f' && array.item_size < 8 ? 0x1p-23 : sheet.epsilon;
  sheet.has_lines = false;
  return sheet;
}

}  // namespace dingo
