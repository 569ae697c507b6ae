#include <algorithm>
#include <charconv>
#include <cmath>
#include <functional>
#include <limits>
#include <utility>

#include "dingo/core/error.h"
#include "dingo/core/shape.h"
#include "dingo/data/formats.h"
#include "dingo/data/row_places.h"
#include "dingo/data/text.h"

namespace dingo {
namespace {

struct SparseLine {
  std::int64_t number = 0;
  double label = 0;
  std::vector<std::pair<std::int64_t, double>> entries;  ///< Sorted by index.
};

bool is_blank(char c) {
  return c == ' ' || c == '\t';
}

/// Removes the first word from `rest`.
std::string_view take_word(std::string_view& rest) {
  rest = trimmed(rest);
  const std::string_view word = rest.substr(0, rest.find_first_of(" \t"));
  rest.remove_prefix(word.size());
  return trimmed(word);
}

class LineParser {
 public:
  /// Without `values`, they are skipped unread and count as zero.
  LineParser(File file, const Storage& storage, bool values)
      : file_(std::move(file)),
        largest_(storage.float64 ? std::numeric_limits<double>::max()
                                 : std::numeric_limits<float>::max()),
        values_(values) {}

  template <typename Body>
  void for_lines(const Body& body) {
    for (std::string_view rest = file_->bytes(); !rest.empty();) {
      const std::string_view line = rest.substr(0, rest.find('\n'));
      rest.remove_prefix(std::min(rest.size(), line.size() + 1));
      ++line_.number;
      if (const auto content = trimmed(line.substr(0, line.find('#'))); !content.empty()) {
        parse(content);
        body(line_);
      }
      file_->passed(line.size() + 1);
    }
  }

 private:
  InputError refusal(std::string_view word, const char* cause) const {
    return InputError(text(file_->name(), ":", line_.number, ": ", shown(word), " ", cause));
  }

  void parse(std::string_view rest) {
    const std::string_view word = take_word(rest);
    line_.label = parse_number(word).value_or(std::nan(""));
    if (word.find(',') != word.npos && word.find_first_not_of("0123456789,") == word.npos) {
      throw refusal(word,
                    "is a list of labels, which is valid multi-label LIBSVM but is not supported; "
                    "give each row one label, with a decimal point if it has a fraction");
    }
    if (!(std::abs(line_.label) <= largest_)) {
      throw refusal(word,
                    "is not a label: a LIBSVM line is one finite number, then index:value ...");
    }
    auto& entries = line_.entries;
    entries.clear();
    while (!rest.empty()) {
      if (!take_usual_entry(rest)) {
        add_entry(take_word(rest));
      }
    }
    const auto out_of_order = [](const auto& a, const auto& b) { return a.first >= b.first; };
    if (std::ranges::adjacent_find(entries, out_of_order) != entries.end()) {
      std::ranges::sort(entries);
      if (const auto twice = std::ranges::adjacent_find(entries, out_of_order);
          twice != entries.end()) {
        throw refusal(text(twice->first), "is an index twice on this line");
      }
    }
  }

  /// The quick way, for one space and then a sound index:value.
  bool take_usual_entry(std::string_view& rest) {
    const char* const end = rest.data() + rest.size();
    const char* at = rest.data() + 1;
    std::int64_t index = 0;
    for (const char* last = at + std::min<std::ptrdiff_t>(end - at, 18);
         at < last && *at >= '0' && *at <= '9'; ++at) {
      index = 10 * index + (*at - '0');
    }
    if (rest[0] != ' ' || at == rest.data() + 1 || at == end || *at != ':') {
      return false;
    }
    ++at;
    double value = 0;
    if (values_) {
      const auto [after, error] = std::from_chars(at, end, value);
      if (error != std::errc() || !(std::abs(value) <= largest_) ||
          (after < end && !is_blank(*after))) {
        return false;
      }
      at = after;
    } else {
      at = std::find_if(at, end, is_blank);
    }
    line_.entries.emplace_back(index, value);
    rest = {at, end};
    return true;
  }

  void add_entry(std::string_view word) {
    if (word.empty() || word.starts_with("qid:")) {
      return;
    }
    std::int64_t index = -1;
    const std::size_t digits =
        std::from_chars(word.data(), word.data() + word.size(), index).ptr - word.data();
    if (index < 0 || !word.substr(digits).starts_with(':')) {
      throw refusal(word, "is not index:value with a whole index from 0 or 1");
    }
    const double value = parse_number(word.substr(digits + 1)).value_or(std::nan(""));
    if (!(std::abs(value) <= largest_)) {
      throw refusal(word, "has a value that is not a finite number in dtype");
    }
    line_.entries.emplace_back(index, value);
  }

  File file_;
  double largest_;
  bool values_;
  SparseLine line_;
};

void read_lines(const File& file, const Storage& storage, std::int64_t first, std::int64_t width,
                const RowVisitor& visit) {
  Row row;
  LineParser(file, storage, true).for_lines([&](const SparseLine& line) {
    row.clear();
    for (const auto& [index, value] : line.entries) {
      if (index - first < width) {
        row.add(index - first, value);
      }
    }
    visit(row);
  });
}

}  // namespace

Survey survey_libsvm(const std::vector<File>& train, const std::vector<File>& test,
                     const Storage& storage, const Encoding* known) {
  Survey survey;
  survey.kind = RowKind::sparse;
  survey.train.resize(train.size());
  survey.test.resize(test.size());
  std::vector<File> files;
  std::int64_t first = 1;
  std::int64_t last = -1;
  for (FilePart* part : survey.parts()) {
    const std::size_t k = files.size();
    const File& file =
        files.emplace_back(decoded_text(k < train.size() ? train[k] : test[k - train.size()]));
    part->name = file->name();
    LineParser(file, storage, false).for_lines([&](const SparseLine& line) {
      note_line(part->source, std::ssize(part->labels), line.number);
      part->labels.push_back(line.label);
      survey.entries += std::ssize(line.entries);
      if (line.entries.empty()) {
        return;
      }
      first = std::min(first, line.entries.front().first);
      if (known != nullptr && first < known->first_index) {
        throw InputError(text(part->name, ":", line.number,
                              ": there is an index 0, but the training file's indices start at 1"));
      }
      if (line.entries.back().first > last) {
        last = line.entries.back().first;
        survey.widest = text(part->name, ":", line.number, ": the largest index is ", last);
      }
    });
    part->rows = std::ssize(part->labels);
    if (part->rows == 0 || (last < 0 && known == nullptr && k + 1 >= train.size())) {
      throw InputError(text(part->name, ": there is no row with a feature"));
    }
  }
  Encoding& encoding = survey.outline.encoding;
  encoding.first_index = first;
  encoding.shape = {std::min(last - first, std::numeric_limits<std::int64_t>::max() - 1) + 1};
  if (known != nullptr) {
    encoding = *known;
  }
  for (std::size_t k = 0; FilePart* part : survey.parts()) {
    part->read = std::bind_front(read_lines, files[k++], storage, encoding.first_index,
                                 entries_in(encoding.shape));
  }
  return survey;
}

}  // namespace dingo
