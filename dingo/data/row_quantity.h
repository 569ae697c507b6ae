#pragma once

#include <array>
#include <cmath>
#include <string>
#include <string_view>
#include <vector>

#include "dingo/core/random.h"
#include "dingo/data/survey.h"
#include "dingo/data/text.h"

namespace dingo {

/// A number that a row may have beside its features and labels, in a column or in a file.
struct RowQuantity {
  const char* noun;
  const char* option;
  const char* rule;  ///< What `allows` asks, in words.
  bool may_be_negative;
  std::string DataOptions::* column;
  std::vector<double> FilePart::* values;
  bool is_name = false;  ///< If so, text stands for a number that is made from it.

  bool allows(double value) const {
    return std::isfinite(value) && (may_be_negative || value >= 0);
  }
};

/// A plain count stands for itself, and any other text for a hash beyond all counts. As numbers,
/// 007 and 0e12 would be taken for other ids.
inline double number_of_id(std::string_view cell) {
  const std::string_view id = trimmed(cell);
  const std::string digits(id.substr(0, id.size() - (id.ends_with(".0") ? 2 : 0)));
  const bool count = !digits.empty() && digits.size() < 16 &&
                     (digits.size() == 1 || digits[0] != '0') &&
                     digits.find_first_not_of("0123456789") == digits.npos;
  return count ? std::stod(digits) : 0x1p53 + static_cast<double>(Random(0, id).next() >> 1);
}

inline constexpr RowQuantity row_weight{.noun = "weight",
                                        .option = "data.weight",
                                        .rule = "a weight must be a number of at least 0",
                                        .may_be_negative = false,
                                        .column = &DataOptions::weight,
                                        .values = &FilePart::weights};
inline constexpr RowQuantity row_offset{.noun = "offset",
                                        .option = "data.offset",
                                        .rule = "an offset must be a finite number",
                                        .may_be_negative = true,
                                        .column = &DataOptions::offset,
                                        .values = &FilePart::offsets};
inline constexpr RowQuantity row_worker{.noun = "id",
                                        .option = "data.worker",
                                        .rule = "an id must be text or a finite number",
                                        .may_be_negative = true,
                                        .column = &DataOptions::worker,
                                        .values = &FilePart::workers,
                                        .is_name = true};
inline constexpr std::array row_quantities{&row_weight, &row_offset, &row_worker};

}  // namespace dingo
