#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <utility>
#include <vector>

#include "dingo/core/error.h"
#include "dingo/data/array.h"
#include "dingo/data/sheet.h"

namespace dingo {

/// Numbers the distinct labels as they come, and decides at the end whether they are text.
class LabelCollector {
 public:
  /// Returns a stand-in for the cell's label.
  double add(const Sheet& sheet, const csv::Record& record, std::size_t place);
  /// Replaces the stand-ins in all the survey's files.
  void resolve(Survey& survey, const Storage& storage) const;

  bool are_categories = false;  ///< The user says that they are text.
  bool have_own_files = false;  ///< So no option on the rows' columns reaches them.

 private:
  struct Label {
    std::size_t id = 0;
    std::string place;
    std::int64_t count = 0;
    bool word = false;
    bool quoted = false;
    bool declared = false;
  };
  using Entry = std::pair<const std::string, Label>;

  /// Two spellings of one number, the most deliberate if there are several pairs; or none.
  std::vector<const Entry*> namesakes() const;
  std::vector<double> as_numbers(Survey& survey, const Storage& storage) const;
  std::vector<double> as_text(Survey& survey) const;
  InputError not_a_number(const Entry& entry, const Survey& survey) const;

  std::string text_advice_;  ///< How to have the labels read as they are spelt; or empty.
  bool may_have_header_ = false;
  std::map<std::string, Label> seen_;
  std::vector<double> numbers_;  ///< By id.
};

/// Words for a warning if two of the names are likely one, spelt in two ways; else empty.
std::string invisible_twins(const std::vector<std::string>& names);

/// Gives the file the array's entries as labels. `shape` is that of a row's labels, which the first
/// file sets and the others must have.
void attach_array(FilePart& part, const Array& labels, std::vector<std::int64_t>& shape);

/// Gives the survey's files their labels, weights and offsets from the files that the options name:
/// NPY, IDX or CSV, whatever they are called.
void attach_side_files(Survey& survey, const DataOptions& options, const Storage& storage);

}  // namespace dingo
