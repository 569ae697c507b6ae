#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "dingo/data/dataset.h"
#include "dingo/data/source.h"
#include "dingo/data/storage.h"

namespace dingo {

/// A view of the numbers in a binary file, which must outlive it.
struct Array {
  std::string name;
  std::vector<std::int64_t> shape;
  char kind = 'u';  ///< As in NumPy: u, i, f or b.
  std::int64_t item_size = 1;
  bool big_endian = false;
  bool fortran_order = false;
  std::string_view data;

  std::int64_t size() const { return std::ssize(data) / item_size; }
  /// The entry at a row-major position.
  double operator[](std::int64_t position) const;
  /// Throws InputError unless `data` is just as long as the shape says.
  void require_whole() const;
};

/// Every entry; throws InputError if one is not finite.
std::vector<double> finite_values(const Array& array);

/// One row for each index of the first dimension, without labels.
Table array_table(const Array& features, const Storage& storage);

/// Gives the table the array's entries as labels; throws InputError unless the counts agree.
void attach_labels(Table& table, const std::string& table_name, const Array& labels);

}  // namespace dingo
