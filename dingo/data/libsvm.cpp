#include "dingo/data/libsvm.h"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <limits>
#include <utility>

#include "dingo/core/error.h"
#include "dingo/data/text.h"

namespace dingo {
namespace {

struct SparseRow {
  std::int64_t line = 0;
  double label = 0;
  std::vector<std::pair<std::int64_t, double>> entries;  ///< Sorted by index.
};

/// Removes the first word from `rest`.
std::string_view take_word(std::string_view& rest) {
  rest = trimmed(rest);
  const std::string_view word = rest.substr(0, rest.find_first_of(" \t"));
  rest.remove_prefix(word.size());
  return trimmed(word);
}

void parse_row(std::string_view rest, const Source& file, const Storage& storage, SparseRow& row) {
  const auto refuse = [&](std::string_view word, const char* cause) {
    return InputError(text(file.name, ":", row.line, ": ", shown(word), " ", cause));
  };
  std::string_view word = take_word(rest);
  row.label = parse_number(word).value_or(std::nan(""));
  if (!storage.holds(row.label)) {
    throw refuse(word, "is not a label: a LIBSVM line is one finite number, then index:value ...");
  }
  row.entries.clear();
  while (!(word = take_word(rest)).empty()) {
    if (word.starts_with("qid:")) {
      continue;
    }
    std::int64_t index = -1;
    const std::size_t digits =
        std::from_chars(word.data(), word.data() + word.size(), index).ptr - word.data();
    if (index < 0 || !word.substr(digits).starts_with(':')) {
      throw refuse(word, "is not index:value with a whole index from 0 or 1");
    }
    const double value = parse_number(word.substr(digits + 1)).value_or(std::nan(""));
    if (!storage.holds(value)) {
      throw refuse(word, "has a value that is not a finite number in dtype");
    }
    row.entries.emplace_back(index, value);
  }
  std::ranges::sort(row.entries);
  const auto twice = std::ranges::adjacent_find(
      row.entries, [](const auto& a, const auto& b) { return a.first == b.first; });
  if (twice != row.entries.end()) {
    throw refuse(text(twice->first), "is an index twice on this line");
  }
}

template <typename Body>
void for_sparse_rows(const Source& file, const Storage& storage, const Body& body) {
  SparseRow row;
  for (std::string_view rest = file.bytes; !rest.empty();) {
    const std::string_view line = rest.substr(0, rest.find('\n'));
    rest.remove_prefix(std::min(rest.size(), line.size() + 1));
    ++row.line;
    if (const auto content = trimmed(line.substr(0, line.find('#'))); !content.empty()) {
      parse_row(content, file, storage, row);
      body(row);
    }
  }
}

}  // namespace

Dataset parse_libsvm(std::vector<Source> files, const Storage& storage) {
  std::vector<Table> tables(files.size());
  std::int64_t first = 1;
  std::int64_t last = -1;
  std::int64_t rows = 0;
  std::string widest;
  for (std::size_t k = 0; k < files.size(); ++k) {
    files[k] = decoded(std::move(files[k]));
    for_sparse_rows(files[k], storage, [&](const SparseRow& row) {
      tables[k].labels.push_back(row.label);
      if (row.entries.empty()) {
        return;
      }
      first = std::min(first, row.entries.front().first);
      if (row.entries.back().first > last) {
        last = row.entries.back().first;
        widest = text(files[k].name, ":", row.line, ": the largest index is ", last);
      }
    });
    tables[k].rows = std::ssize(tables[k].labels);
    rows += tables[k].rows;
    if (tables[k].rows == 0 || last < 0) {
      throw InputError(text(files[k].name, ": there is no row with a feature"));
    }
  }
  storage.require_room(rows, static_cast<double>(last - first) + 1, widest);

  const std::int64_t width = last - first + 1;
  for (std::size_t k = 0; k < files.size(); ++k) {
    tables[k].shape = {width};
    tables[k].features = storage.zeros(tables[k].rows * width);
    std::visit(
        [&](auto& values) {
          auto to = values.begin();
          for_sparse_rows(files[k], storage, [&](const SparseRow& row) {
            for (const auto& [index, value] : row.entries) {
              to[index - first] = value;
            }
            to += width;
          });
        },
        tables[k].features);
  }
  return dataset_of(std::move(tables));
}

}  // namespace dingo
