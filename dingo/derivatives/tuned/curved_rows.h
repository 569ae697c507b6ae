#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "dingo/derivatives/tuned/row_view.h"

namespace dingo::tuned {

/// Rows that a model already fits with confidence add almost nothing to its Hessian. This holds the
/// others of one shard.
template <typename T>
class CurvedRows {
 public:
  /// The shard's rows with at least `share` of their mean curvature, for Hessian products alone. It
  /// lasts until the next call.
  RowView<T> of(const RowView<T>& shard, double share);

 private:
  std::vector<double> sizes_;
  std::vector<std::int64_t> rows_;
  std::vector<double> weights_;
  std::vector<char> features_;
  std::optional<RowCache<T>> cache_;
};

}  // namespace dingo::tuned
