// Weka's format: @attribute lines, then @data with dense rows or sparse ones in braces. A row
// may end in its weight, in braces too.

#include <algorithm>
#include <charconv>
#include <cmath>
#include <numeric>
#include <utility>

#include "dingo/core/error.h"
#include "dingo/data/sheet.h"
#include "dingo/data/text.h"

namespace dingo {
namespace {

class ArffLines {
 public:
  explicit ArffLines(File file) : file_(std::move(file)), rest_(file_->bytes()) {}

  /// Moves to the next line that is not blank or a comment.
  bool next() {
    for (line = {}; !rest_.empty() && (line.empty() || line[0] == '%'); ++number) {
      const std::string_view whole = rest_.substr(0, rest_.find('\n'));
      rest_.remove_prefix(std::min(rest_.size(), whole.size() + 1));
      file_->passed(whole.size() + 1);
      line = trimmed(whole);
    }
    return !line.empty() && line[0] != '%';
  }

  InputError refusal(const std::string& cause) const {
    return InputError(text(file_->name(), ":", number, ": ", cause));
  }

  bool at_quote() const { return line.starts_with('\'') || line.starts_with('"'); }
  bool at_end() const { return line.empty() || line[0] == '%'; }

  /// Removes a word, quoted or else ending before one of `ends`.
  std::string take(std::string_view ends) {
    line = trimmed(line);
    if (!at_quote()) {
      const std::string_view word = line.substr(0, line.find_first_of(ends));
      line = trimmed(line.substr(word.size()));
      return std::string(trimmed(word));
    }
    std::string word;
    std::size_t k = 1;
    for (; k < line.size() && line[k] != line[0]; ++k) {
      const bool escaped = line[k] == '\\' && k + 1 < line.size();
      k += escaped ? 1 : 0;
      const std::size_t control = escaped ? std::string_view("ntr").find(line[k]) : line.npos;
      word += control == line.npos ? line[k] : "\n\t\r"[control];
    }
    if (k == line.size()) {
      throw refusal("a quote is opened and never closed");
    }
    line = trimmed(line.substr(k + 1));
    return word;
  }

  bool skip(char mark) {
    const bool there = line.starts_with(mark);
    line = trimmed(line.substr(there ? 1 : 0));
    return there;
  }

  std::string_view line;
  std::int64_t number = 0;

 private:
  File file_;
  std::string_view rest_;
};

/// Reads what follows a row's opening brace. `record` holds what the row leaves out.
void read_sparse_values(ArffLines& lines, csv::Record& record) {
  const std::size_t width = record.cells.size();
  while (!lines.skip('}')) {
    const std::string word = lines.take(" \t,}");
    std::size_t index = width;
    if (std::from_chars(word.data(), word.data() + word.size(), index).ptr !=
            word.data() + word.size() ||
        index >= width) {
      throw lines.refusal(text(shown(word), " is not an attribute's index, from 0 to ", width - 1));
    }
    record.quoted[index] = lines.at_quote();
    record.cells[index] = lines.take(",}");
    lines.skip(',');
  }
  lines.skip(',');
}

/// Reads values up to the row's weight or its end.
void read_dense_values(ArffLines& lines, std::string_view ends, csv::Record& record) {
  record.cells.clear();
  record.quoted.clear();
  for (bool more = true; more && !lines.line.starts_with('{');) {
    record.quoted.push_back(lines.at_quote());
    record.cells.push_back(lines.take(ends));
    more = lines.skip(',') || !lines.at_end();
  }
}

double read_weight(ArffLines& lines) {
  const std::string word = lines.take("}");
  const double weight = parse_number(word).value_or(NAN);
  if (!row_weight.allows(weight) || !lines.skip('}')) {
    throw lines.refusal(
        text("this row ends in ", shown("{" + word), ", but ", row_weight.rule, ", in braces"));
  }
  return weight;
}

/// `zeros` holds what a sparse row leaves out: 0, or a nominal attribute's first value.
void read_arff_row(ArffLines& lines, const csv::Record& zeros, csv::Record& record) {
  const std::size_t width = zeros.cells.size();
  if (lines.skip('{')) {
    record = zeros;
    read_sparse_values(lines, record);
  } else {
    const std::string_view whole = lines.line;
    read_dense_values(lines, ",%{", record);
    if (record.cells.size() < width) {  // Weka also parts values by tabs or spaces.
      lines.line = whole;
      read_dense_values(lines, " \t,%{", record);
    }
  }
  record.line = lines.number;
  record.weight = lines.skip('{') ? std::optional(read_weight(lines)) : std::nullopt;
  if (record.cells.size() != width || !lines.at_end()) {
    throw lines.refusal(
        text("this row does not have one value for each of the ", width, " attributes"));
  }
}

/// A relational attribute is one cell of a row, whatever attributes it has within.
void skip_inner_attributes(ArffLines& lines, const std::string& name) {
  for (int depth = 1; depth > 0;) {
    if (!lines.next()) {
      throw lines.refusal(text("the relational attribute ", shown(name), " has no @end"));
    }
    if (lower_case(lines.take(" \t")) == "@end") {
      --depth;
    } else {
      lines.take(" \t{");
      depth += lower_case(lines.take(" \t%")) == "relational" ? 1 : 0;
    }
  }
}

void read_attribute(ArffLines& lines, Sheet& sheet, csv::Record& zeros) {
  const std::size_t cell = sheet.header.size();
  sheet.header.push_back(lines.take(" \t{"));
  const bool nominal = lines.skip('{');
  Attribute attribute{nominal ? "nominal" : lower_case(lines.take(" \t%"))};
  for (bool more = nominal; more; more = lines.skip(',')) {
    attribute.values.push_back(lines.take(",}"));
  }
  zeros.cells.push_back(nominal ? attribute.values[0] : "0");
  zeros.quoted.push_back(nominal);
  if (attribute.type == "relational") {
    skip_inner_attributes(lines, sheet.header.back());
  }
  if (nominal || attribute.type == "string" || attribute.type == "date" ||
      attribute.type == "relational") {
    sheet.attributes[cell] = std::move(attribute);
  }
}

}  // namespace

Sheet arff_sheet(const File& file) {
  Sheet sheet{file->name(), {}, {}, nullptr};
  sheet.own_marker = "?";
  ArffLines lines(decoded_text(file));
  csv::Record zeros;
  for (std::string keyword; keyword != "@data";) {
    if (!lines.next()) {
      throw InputError(text(file->name(), ": not an ARFF file: there is no @data line"));
    }
    keyword = lower_case(lines.take(" \t%"));
    if (keyword == "@attribute") {
      read_attribute(lines, sheet, zeros);
    } else if (keyword != "@relation" && (keyword != "@data" || sheet.header.empty())) {
      throw lines.refusal(
          text(shown(keyword), " is not @relation, @attribute or, after those, @data"));
    }
  }
  sheet.columns.resize(sheet.header.size());
  std::iota(sheet.columns.begin(), sheet.columns.end(), 0);
  sheet.read = [lines, zeros](const RecordVisitor& visit) {
    csv::Record record;
    for (ArffLines body = lines; body.next();) {
      read_arff_row(body, zeros, record);
      visit(record);
    }
  };
  return sheet;
}

}  // namespace dingo
