#pragma once

#include <cstdint>
#include <string>

#include "dingo/data/dataset.h"

namespace dingo {

/// The bytes that this process may still take: the least of the free memory and its limits.
double available_memory();

/// For example "1.5 GB".
std::string size_text(double bytes);

/// How features are held: in one type, within a budget.
struct Storage {
  bool float64 = false;
  double budget = available_memory();
  double share = 1;  ///< Of a table's rows that this process will hold.

  /// Throws InputError, starting with `place` and giving the size, unless a run on such a table
  /// fits. Call it before allocating. Images that stay `bytes` take less.
  void require_room(double rows, double features, const std::string& place,
                    bool bytes = false) const;
  /// The same for a sparse table.
  void require_sparse_room(double rows, double features, double entries,
                           const std::string& place) const;
  FeatureStore zeros(std::int64_t count) const;
  /// Whether `value` is finite in the type that is held.
  bool holds(double value) const;
};

}  // namespace dingo
