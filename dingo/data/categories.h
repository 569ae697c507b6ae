#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <unordered_map>
#include <vector>

#include "dingo/data/sheet.h"

namespace dingo {

/// Gathers a column's categories from its cells. Spellings of one number, such as 1 and 1.0, are
/// one category unless two of them are quoted or declared.
class CategoryCollector {
 public:
  void add(const Sheet& sheet, const csv::Record& record, std::size_t place);
  /// Numbers in their order, and then words. Warns of spellings that may or may not be one.
  std::vector<std::string> settle(std::vector<std::string>& notes) const;

 private:
  struct Spelling {
    bool verbatim = false;
    std::string place;  ///< Empty for the first spelling of a value.
  };
  using Spellings = std::map<std::string, Spelling>;

  std::map<std::string, Spellings> by_value_;
};

/// Finds a cell among a column's categories: by its value as a number if just one of them has that,
/// and otherwise by its spelling.
class CategoryIndex {
 public:
  explicit CategoryIndex(const std::vector<std::string>& names);

  std::optional<std::int32_t> find(const std::string& cell, char decimal) const;

 private:
  static constexpr std::int32_t several = -1;

  std::unordered_map<std::string, std::int32_t> by_value_;
  std::unordered_map<std::string, std::int32_t> by_spelling_;
};

}  // namespace dingo
