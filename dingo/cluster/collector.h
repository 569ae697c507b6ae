#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <vector>

#include "dingo/cluster/parcel.h"
#include "dingo/cluster/replies.h"
#include "dingo/solvers/solver.h"

namespace dingo {

class Crew;

/// Joins replies as they come: first those of a rank's crews, and then those of the ranks.
class Collector {
 public:
  /// `like` has the type and the device of the weights.
  explicit Collector(const at::TensorOptions& like) : like_(like) {}

  void add(const Crew& crew, const Reply& reply);
  Parcel parcel() const;
  void add(Parcel parcel);
  Replies finish() const;

  std::int64_t bytes = 0;
  std::int64_t largest_bytes = 0;  ///< Of one worker's reply.
  std::int64_t products = 0;
  SolverTally tally;

 private:
  struct Joined {
    ReplyPart::Kind kind;
    at::ScalarType type;  ///< Of a sum, when it is finished.
    Tensors blocks;       ///< A sum is one block, in float64 or int64.
  };

  void join(std::vector<Joined> more);

  at::TensorOptions like_;
  std::vector<std::int64_t> workers_;
  std::vector<double> shares_;
  std::vector<Joined> parts_;
};

}  // namespace dingo
