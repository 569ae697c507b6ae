#pragma once

#include <functional>
#include <map>
#include <string>
#include <vector>

#include "dingo/data/csv_header.h"
#include "dingo/data/formats.h"
#include "dingo/data/row_quantity.h"

namespace dingo {

using RecordVisitor = std::function<void(const csv::Record&)>;

/// What a file declares of a column that does not hold numbers.
struct Attribute {
  std::string type;                      ///< "nominal", "string", "date" or "relational".
  std::vector<std::string> values = {};  ///< Of a nominal one.
};

/// A file as rows of cells: CSV, ARFF, or a two-dimensional array.
struct Sheet {
  std::string name;
  std::vector<std::string> header;   ///< Empty if there is none.
  std::vector<std::size_t> columns;  ///< The cells that hold data. A "place" is an index in here.
  std::function<void(const RecordVisitor&)> read;
  char decimal = '.';
  std::map<std::size_t, Attribute> attributes = {};  ///< By cell.
  std::string doubt = {};
  double epsilon = 0x1p-52;
  bool has_lines = true;         ///< If not, a record's line is its number from 1.
  std::string own_marker = {};   ///< The format's missing value, whatever the options say.
  bool quotes_all = false;       ///< Every cell that is not empty is quoted.
  bool may_have_header = false;  ///< `data.header: true` would make the first row one.

  std::string name_of(std::size_t place) const;
  /// One for each place; none if there is no header.
  std::vector<std::string> names() const;
  /// For advice: the column's name in quotes if `find` takes that, and otherwise its number.
  std::string key_of(std::size_t place) const;
  /// Null if the column has none.
  const Attribute* attribute(std::size_t place) const;
  /// The place of a column that `option` gives by name or by number from 1. Throws InputError.
  std::size_t find(const std::string& column, const std::string& option) const;
  /// "file:line: column 2 ('b')".
  std::string locate(const csv::Record& record, std::size_t place) const;
  /// Throws InputError if the row is too short.
  const std::string& cell(const csv::Record& record, std::size_t place) const;
  /// The cell's number, or NaN if it is none.
  double number(const csv::Record& record, std::size_t place) const;
  /// "file:line: column 2 ('b') is 'red'".
  std::string cite(const csv::Record& record, std::size_t place) const;
  bool is_quoted(const csv::Record& record, std::size_t place) const;
  /// Whether the cell is written as text: it is quoted, or its column is declared so.
  bool is_verbatim(const csv::Record& record, std::size_t place) const;
};

/// Throws InputError unless the cell is a number that the quantity allows.
double quantity_in(const Sheet& sheet, const csv::Record& record, std::size_t place,
                   const RowQuantity& quantity);

/// With `known`, the file holds new rows, of which none is passed over for being empty.
Sheet csv_sheet(const File& file, const DataOptions& options, const Encoding* known = nullptr);
Sheet hinted_sheet(const File& file, const CsvOptions& options, const csv::Hints& hints);
Sheet arff_sheet(const File& file);
Sheet array_sheet(const FileArray& table);

/// Applies the options' columns. With `known`, the files need no labels and get its columns.
Survey survey_sheets(const std::vector<Sheet>& train, const std::vector<Sheet>& test,
                     const DataOptions& options, const Storage& storage,
                     const Encoding* known = nullptr);

}  // namespace dingo
