#include "dingo/data/labels.h"

#include <algorithm>
#include <cmath>
#include <limits>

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
  if (seen_.empty() && !have_own_files) {
    text_advice_ = text("name ", sheet.key_of(place), " in both data.label and data.categorical");
    may_have_header_ = sheet.may_have_header;
  }
  const std::string& cell = sheet.cell(record, place);
  const Attribute* attribute = sheet.attribute(place);
  const bool declared =
      are_categories || (attribute != nullptr &&
                         (attribute->values.empty() ||
                          std::ranges::find(attribute->values, cell) != attribute->values.end()));
  const bool quoted = sheet.is_quoted(record, place);
  auto entry = seen_.find(cell);
  if (entry == seen_.end()) {
    const std::optional<double> number = csv::cell_number(cell, sheet.decimal);
    numbers_.push_back(number.value_or(0));
    if (number && seen_.size() >= most_spellings && !declared &&
        std::abs(*number) < std::numeric_limits<float>::max()) {
      return static_cast<double>(numbers_.size() - 1);
    }
    const bool word = !number || ((declared || quoted) && !std::isfinite(*number));
    entry =
        seen_.emplace(cell, Label{numbers_.size() - 1, sheet.locate(record, place), 0, word}).first;
  }
  Label& label = entry->second;
  ++label.count;
  label.quoted = label.quoted || quoted;
  label.declared = label.declared || declared;
  return static_cast<double>(label.id);
}

std::vector<const LabelCollector::Entry*> LabelCollector::namesakes() const {
  std::int64_t rows = 0;
  for (const Entry& entry : seen_) {
    rows += entry.second.count;
  }
  const bool like_classes = 2 * std::ssize(seen_) <= rows;
  std::vector<const Entry*> found;
  std::map<double, const Entry*> by_value;
  for (const Entry& entry : seen_) {
    const auto& [name, label] = entry;
    if (label.word || std::isnan(numbers_[label.id])) {
      continue;
    }
    const Entry* first = by_value.try_emplace(numbers_[label.id], &entry).first->second;
    if (first == &entry) {
      continue;
    }
    if (label.declared && first->second.declared) {
      return {first, &entry};
    }
    const bool usual = name == first->first + ".0" || "+" + name == first->first ||
                       lower_case(name) == lower_case(first->first);
    const auto verbatim = [](const Label& one) { return one.quoted || one.declared; };
    if (found.empty() && (verbatim(label) || verbatim(first->second) || (like_classes && !usual))) {
      found = {first, &entry};
    }
  }
  return found;
}

InputError LabelCollector::not_a_number(const Entry& entry, const Survey& survey) const {
  const auto& [name, label] = entry;
  const bool one_output = survey.label_shape.empty();
  return InputError(
      text(label.place, ": the label ", shown(name), " is not a finite number, as ",
           one_output ? "other labels are" : "several outputs must be",
           label.id == 0 && may_have_header_     ? ". If this is a header, set data.header to true"
           : one_output && !text_advice_.empty() ? ". If it is a class, " + text_advice_
                                                 : ""));
}

std::vector<double> LabelCollector::as_numbers(Survey& survey, const Storage& storage) const {
  for (const Entry& entry : seen_) {
    if (entry.second.word || !storage.holds(numbers_[entry.second.id])) {
      throw not_a_number(entry, survey);
    }
  }
  if (const auto pair = namesakes(); !pair.empty() && survey.label_shape.empty()) {
    survey.outline.notes.push_back(
        text(pair[1]->second.place, ": the labels ", shown(pair[0]->first), " and ",
             shown(pair[1]->first), " are the same number, and count as one",
             text_advice_.empty() ? "" : ". If they are two classes, " + text_advice_));
  }
  return numbers_;
}

std::vector<double> LabelCollector::as_text(Survey& survey) const {
  std::int64_t in_words = 0;
  std::int64_t in_numbers = 0;
  for (const auto& [name, label] : seen_) {
    (label.word ? in_words : in_numbers) += label.count;
  }
  Dataset& data = survey.outline;
  std::vector<double> values(numbers_.size());
  std::map<std::string, std::string> spellings;
  for (const Entry& entry : seen_) {
    const auto& [name, label] = entry;
    values[label.id] = static_cast<double>(data.label_names.size());
    data.label_names.push_back(name);
    if (label.declared) {
      continue;  // It is no slip.
    }
    if (label.word && in_numbers > 0 && label.count == 1) {
      throw not_a_number(entry, survey);
    }
    if (const auto [other, fresh] = spellings.try_emplace(lower_case(name), name);
        !fresh && name.size() > 1) {
      throw InputError(text(label.place, ": the labels ", shown(name), " and ",
                            shown(other->second), " differ only in case; spell them alike",
                            text_advice_.empty() ? "" : ", or to keep both " + text_advice_));
    }
    if (label.word && in_words < in_numbers) {
      data.notes.push_back(text(label.place, ": the label ", shown(name),
                                " is not a number, as most are, so it is a class of its own"));
    }
  }
  if (const std::string twins = invisible_twins(data.label_names); !twins.empty()) {
    data.notes.push_back(text(survey.train[0].name, ": the labels ", twins));
  }
  return values;
}

void LabelCollector::resolve(Survey& survey, const Storage& storage) const {
  const bool must_be_numbers = !survey.label_shape.empty() || numbers_.size() > seen_.size();
  const std::vector<const Entry*> pair = namesakes();
  const bool are_text =
      are_categories || (!pair.empty() && pair[0]->second.declared && pair[1]->second.declared) ||
      std::ranges::any_of(seen_, [](const Entry& entry) { return entry.second.word; });
  const std::vector<double> values =
      are_text && !must_be_numbers ? as_text(survey) : as_numbers(survey, storage);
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
  const auto letters = [](const std::string& name) {
    return std::ranges::count_if(name, [](unsigned char c) { return (c & 0xc0U) != 0x80; });
  };
  std::map<std::string, std::string> by_outline;
  for (const std::string& name : names) {
    const auto [other, fresh] = by_outline.try_emplace(ascii_outline(name), name);
    // An outline says little of a name that is mostly in another script.
    if (!fresh && 2 * std::ssize(other->first) > std::min(letters(name), letters(other->second))) {
      return text(spelt_out(other->second), " and ", spelt_out(name),
                  " differ only by case, an accent or a stray character, and count as two");
    }
  }
  return "";
}

}  // namespace dingo
