#pragma once

#include <array>
#include <cmath>
#include <string>
#include <vector>

#include "dingo/data/survey.h"

namespace dingo {

/// A number that a row may have beside its features and labels, in a column or in a file.
struct RowQuantity {
  const char* noun;
  const char* option;
  const char* rule;  ///< What `allows` asks, in words.
  bool may_be_negative;
  std::string DataOptions::* column;
  std::vector<double> FilePart::* values;

  bool allows(double value) const {
    return std::isfinite(value) && (may_be_negative || value >= 0);
  }
};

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
inline constexpr std::array row_quantities{&row_weight, &row_offset};

}  // namespace dingo
