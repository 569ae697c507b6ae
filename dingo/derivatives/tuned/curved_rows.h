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
  /// The shard's rows with at least `share` of their mean curvature, and a sample of those if
  /// `sampled` is not 0. The view is for Hessian products alone, and lasts until the next call.
  RowView<T> of(const RowView<T>& shard, double share, std::int64_t sampled);

 private:
  /// The size from which a row is always drawn, if `count` are to be.
  double certain_size(std::int64_t count) const;

  std::vector<double> sizes_;
  std::vector<std::int64_t> rows_;
  std::vector<double> weights_;
  std::vector<char> features_;
  std::optional<RowCache<T>> cache_;
};

}  // namespace dingo::tuned
