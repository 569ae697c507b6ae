#pragma once

#include <cstdint>
#include <optional>
#include <string>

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
  /// The part of `bytes` that went to the driver; unknown after a checkpoint that lacks it.
  std::optional<std::int64_t> bytes_up = 0;
  std::int64_t link_bytes_up = 0;  ///< The same part of `link_bytes`.
  double waiting_seconds = 0;      ///< On a modelled network, what slow workers have added.
};

/// What the transport has really carried between the ranks, headers included. A collective counts a
/// message for each rank but the driver's.
struct Traffic {
  std::string topology = {};
  /// In the exchanges that the ledger counts.
  std::int64_t messages = 0;
  std::int64_t bytes = 0;
  /// For the trace, for checkpoints, and to begin and end a run.
  std::int64_t other_messages = 0;
  std::int64_t other_bytes = 0;

  void add(const Traffic& more) {
    messages += more.messages;
    bytes += more.bytes;
    other_messages += more.other_messages;
    other_bytes += more.other_bytes;
  }
};

}  // namespace dingo
