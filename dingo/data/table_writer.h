#pragma once

#include <cstdint>
#include <vector>

#include "dingo/data/survey.h"

namespace dingo {

/// Takes all of a table's rows in order, maps them by the encoding, and stores the held ones.
class TableWriter {
 public:
  /// `table` has its rows, shape, type of features, `held` and, if it is sparse, a first row start.
  /// `entries` is how many it is likely to hold.
  TableWriter(Table& table, const Encoding& encoding, RowKind kind, std::int64_t entries);

  void add(const Row& row);

 private:
  void map(const Row& row);
  template <typename T>
  void store(std::vector<T>& features, bool kept);

  Table* table_;
  const Encoding* encoding_;
  RowKind kind_;
  bool rescales_;
  std::int64_t row_ = 0;
  std::size_t held_ = 0;
  Row mapped_;
};

}  // namespace dingo
