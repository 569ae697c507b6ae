#pragma once

#include <cstdint>
#include <map>
#include <string>

#include "dingo/data/missing_markers.h"
#include "dingo/data/sheet.h"

namespace dingo {

/// What a column is read as.
enum class Content : std::uint8_t { numbers, categories, labels };

/// Decides which cells of a sheet are missing. A marker that is quoted or declared is a value
/// wherever it can be one, which NA in a column of numbers cannot.
class MissingCells {
 public:
  /// The sheet must outlive this.
  MissingCells(const Sheet& sheet, const CsvOptions& options)
      : sheet_(&sheet), markers_(options.missing_markers) {}

  /// `known` is the training rows' column, if this is a feature's.
  bool lacks(const csv::Record& record, std::size_t place, Content content,
             const InputColumn* known = nullptr);

  /// A warning of the first quoted marker that may have been meant in the other way; or empty.
  const std::string& doubt() const { return doubt_; }

 private:
  bool quoted_marker_is_missing(const csv::Record& record, std::size_t place, Content content);
  bool labels_are_text(std::size_t place);

  const Sheet* sheet_;
  MissingMarkers markers_;
  std::map<std::size_t, bool> text_labels_;
  std::string doubt_;
};

}  // namespace dingo
