// Weka's format: @attribute lines, then @data with dense rows or sparse ones in braces.

#include <algorithm>
#include <charconv>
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

  /// Removes a word, quoted or else ending before one of `ends`.
  std::string take(std::string_view ends) {
    line = trimmed(line);
    if (!line.starts_with('\'') && !line.starts_with('"')) {
      const std::string_view word = line.substr(0, line.find_first_of(ends));
      line = trimmed(line.substr(word.size()));
      return std::string(trimmed(word));
    }
    std::string word;
    std::size_t k = 1;
    for (; k < line.size() && line[k] != line[0]; ++k) {
      k += line[k] == '\\' && k + 1 < line.size() ? 1 : 0;
      word += line[k];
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

/// `zeros` holds what a sparse row leaves out: 0, or a nominal attribute's first value.
void read_arff_row(ArffLines& lines, const std::vector<std::string>& zeros, csv::Record& record) {
  record.line = lines.number;
  if (lines.skip('{')) {
    record.cells = zeros;
    while (!lines.skip('}')) {
      const std::string word = lines.take(" \t,}");
      std::size_t index = zeros.size();
      if (std::from_chars(word.data(), word.data() + word.size(), index).ptr !=
              word.data() + word.size() ||
          index >= zeros.size()) {
        throw lines.refusal(
            text(shown(word), " is not an attribute's index, from 0 to ", zeros.size() - 1));
      }
      record.cells[index] = lines.take(",}");
      lines.skip(',');
    }
  } else {
    record.cells.clear();
    do {
      record.cells.push_back(lines.take(",%"));
    } while (lines.skip(','));
  }
  if (record.cells.size() != zeros.size() || (!lines.line.empty() && lines.line[0] != '%')) {
    throw lines.refusal(
        text("this row does not have one value for each of the ", zeros.size(), " attributes"));
  }
}

}  // namespace

Sheet arff_sheet(const File& file) {
  Sheet sheet{file->name(), {}, {}, nullptr};
  ArffLines lines(decoded_text(file));
  std::vector<std::string> zeros;
  for (std::string keyword; keyword != "@data";) {
    if (!lines.next()) {
      throw InputError(text(file->name(), ": not an ARFF file: there is no @data line"));
    }
    keyword = lower_case(lines.take(" \t%"));
    if (keyword == "@attribute") {
      sheet.header.push_back(lines.take(" \t{"));
      zeros.emplace_back("0");
      if (lines.skip('{')) {
        std::vector<std::string>& values = sheet.declared[zeros.size() - 1];
        do {
          values.push_back(lines.take(",}"));
        } while (lines.skip(','));
        zeros.back() = values[0];
      }
    } else if (keyword != "@relation" && (keyword != "@data" || zeros.empty())) {
      throw lines.refusal(
          text(shown(keyword), " is not @relation, @attribute or, after those, @data"));
    }
  }
  sheet.columns.resize(zeros.size());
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
