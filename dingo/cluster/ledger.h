#pragma once

#include <cstdint>

namespace dingo {

/// What a method has spent so far.
struct Ledger {
  std::int64_t rounds = 0;  ///< Broadcasts and reduces, or single messages.
  /// Payload over all links between the driver and the logical workers: a broadcast of k bytes to m
  /// workers counts m k, however many processes hold them.
  std::int64_t bytes = 0;
  std::int64_t link_bytes = 0;  ///< The same with k for each round: the load on one link.
  std::int64_t hvps = 0;        ///< Hessian-vector products, summed over the workers.
  /// The measured time outside exchanges: the driver's own work, and solves beside it.
  double driver_seconds = 0;
};

}  // namespace dingo
