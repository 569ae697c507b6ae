#include "dingo/data/labels.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "dingo/core/error.h"
#include "dingo/data/text.h"

namespace dingo {
namespace {

/// Beyond this many, labels are measurements, and their spellings are not worth keeping.
constexpr std::size_t most_spellings = 100'000;

/// The name without case, accented letters, invisible characters or a last full stop.
std::string ascii_outline(const std::string& name) {
  std::string outline;
  for (std::size_t k = 0; k < name.size(); ++k) {
    const auto byte = [&](std::size_t ahead) {
      return k + ahead < name.size() ? static_cast<unsigned char>(name[k + ahead]) : 0;
    };
    if (byte(0) >= ' ' && byte(0) <= '~') {
      outline += name[k];
    } else if (byte(0) == 0xcc && !outline.empty()) {  // An accent on the letter before.
      outline.pop_back();
    } else if (byte(0) == 0xef && (byte(1) == 0xbc || byte(1) == 0xbd)) {  // Full-width ASCII.
      outline += static_cast<char>(byte(2) - (byte(1) == 0xbc ? 0x60 : 0x20));
    }
  }
  if (outline.size() > 1 && outline.back() == '.') {
    outline.pop_back();
  }
  return outline.size() > 1 ? lower_case(outline) : outline;
}

}  // namespace

double LabelCollector::add(const Sheet& sheet, const csv::Record& record, std::size_t place) {
  const std::string& cell = sheet.cell(record, place);
  auto entry = seen_.find(cell);
  if (entry == seen_.end()) {
    const std::optional<double> number = csv::cell_number(cell, sheet.decimal);
    numbers_.push_back(number.value_or(0));
    if (number && seen_.size() >= most_spellings &&
        std::abs(*number) < std::numeric_limits<float>::max()) {
      return static_cast<double>(numbers_.size() - 1);
    }
    entry = seen_.emplace(cell, Label{numbers_.size() - 1, sheet.locate(record, place), 0, !number})
                .first;
  }
  ++entry->second.count;
  return static_cast<double>(entry->second.id);
}

void LabelCollector::resolve(Survey& survey, const Storage& storage) const {
  std::int64_t in_words = 0;
  std::int64_t in_numbers = 0;
  for (const auto& [name, label] : seen_) {
    (label.word ? in_words : in_numbers) += label.count;
  }
  Dataset& data = survey.outline;
  const bool must_be_numbers = !survey.label_shape.empty() || numbers_.size() > seen_.size();
  std::vector<double> values = numbers_;
  std::map<std::string, std::string> spellings;
  for (const auto& [name, label] : seen_) {
    const bool stray = label.word && (must_be_numbers || (in_numbers > 0 && label.count == 1));
    if (stray || (in_words == 0 && !storage.holds(numbers_[label.id]))) {
      throw InputError(
          text(label.place, ": the label ", shown(name), " is not a finite number, as ",
               survey.label_shape.empty() ? "other labels are" : "several outputs must be",
               label.id == 0 ? ". If this is a header, set data.header to true" : ""));
    }
    if (in_words == 0) {
      continue;
    }
    if (const auto [other, fresh] = spellings.try_emplace(lower_case(name), name);
        !fresh && name.size() > 1) {
      throw InputError(text(label.place, ": the labels ", shown(name), " and ",
                            shown(other->second), " differ only in case; spell them alike"));
    }
    if (label.word && in_words < in_numbers) {
      data.notes.push_back(text(label.place, ": the label ", shown(name),
                                " is not a number, as most are, so it is a class of its own"));
    }
    values[label.id] = static_cast<double>(data.label_names.size());
    data.label_names.push_back(name);
  }
  if (const std::string twins = invisible_twins(data.label_names); !twins.empty()) {
    data.notes.push_back(text(survey.train[0].name, ": the labels ", twins));
  }
  for (FilePart* part : survey.parts()) {
    for (double& label : part->labels) {
      label = values[static_cast<std::size_t>(label)];
    }
  }
}

std::string invisible_twins(const std::vector<std::string>& names) {
  const auto spelt_out = [](const std::string& name) {
    std::string bytes;
    for (const unsigned char c : name) {
      bytes += c >= ' ' && c <= '~' ? std::string(1, static_cast<char>(c))
                                    : text("\\x", std::hex, c / 16, c % 16);
    }
    return shown(bytes);
  };
  std::map<std::string, std::string> by_outline;
  for (const std::string& name : names) {
    const auto [other, fresh] = by_outline.try_emplace(ascii_outline(name), name);
    // An outline says little of a name that is mostly in another script.
    if (!fresh && 2 * other->first.size() > std::min(name.size(), other->second.size())) {
      return text(spelt_out(other->second), " and ", spelt_out(name),
                  " differ only by case, an accent or a stray character, and count as two");
    }
  }
  return "";
}

}  // namespace dingo
