#pragma once

#include <cstddef>
#include <utility>
#include <vector>

#include "dingo/data/sheet.h"

namespace dingo {

/// Which of a sheet's places hold what.
struct ColumnPlan {
  std::vector<std::size_t> features;
  std::vector<std::size_t> labels;
  std::vector<std::pair<const RowQuantity*, std::size_t>> quantities;
  bool categorical_labels = false;  ///< They are text, even if they look like numbers.
};

/// The first training file's plan, by the options. Describes its columns in the survey's encoding,
/// where a categorical one has its declared categories or else one empty name.
ColumnPlan plan_columns(const Sheet& sheet, const DataOptions& options, Survey& survey);

/// Another file's plan: by name if both have a header, and otherwise by place. A file without
/// `labelled` rows may lack the labels' columns. It has no weights.
ColumnPlan match_columns(const Sheet& sheet, const Encoding& encoding, bool labelled);

}  // namespace dingo
