#pragma once

#include <cstdint>
#include <map>

#include "dingo/core/error.h"
#include "dingo/data/column_plan.h"
#include "dingo/data/missing_cells.h"

namespace dingo {

/// Words the errors of a sheet's cells, with advice that suits the format and the options. New rows
/// for a finished run get no advice on options, since those are settled.
struct SheetRefusals {
  const Sheet& sheet;
  const ColumnPlan& plan;
  const Encoding& encoding;
  const DataOptions& options;
  bool new_rows;

  InputError missing_value(const csv::Record& record, std::size_t place, Content content) const;
  /// `gaps` counts the missing cells in each place.
  InputError no_usable_row(const std::map<std::size_t, std::int64_t>& gaps) const;
  InputError not_a_number(const csv::Record& record, std::size_t place) const;
};

}  // namespace dingo
