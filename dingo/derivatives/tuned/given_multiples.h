#pragma once

#include <cstdint>
#include <vector>

#include "dingo/derivatives/tuned/shard_view.h"
#include "dingo/derivatives/worker_group.h"
#include "dingo/solvers/vector_ops.h"

namespace dingo::tuned {

/// In a small basis, part of each result is a multiple of the broadcast vectors. Those multiples
/// are gathered over many workers, and the long vectors are added once.
class GivenMultiples {
 public:
  explicit GivenMultiples(const GroupSolve& job)
      : given_(job.given), count_(given_.size(0)), shares_(job.results * count_) {
    for (std::int64_t t = 0; t < count_ * count_; ++t) {
      inner_.push_back(dingo::dot(given_[t / count_], given_[t % count_]));
    }
  }

  /// The inner product of two broadcast vectors.
  double inner(std::int64_t a, std::int64_t b) const { return inner_[a * count_ + b]; }
  /// The multiple of vector `b` in a result.
  double& share(std::int64_t result, std::int64_t b) { return shares_[result * count_ + b]; }
  template <typename T>
  void add_to(Lane<T>& lane) const {
    add_multiples(given_, shares_, lane);
  }

 private:
  at::Tensor given_;
  std::int64_t count_;
  std::vector<double> inner_;
  std::vector<double> shares_;
};

}  // namespace dingo::tuned
