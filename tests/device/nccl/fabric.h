#pragma once

// NCCL among the threads of this process, over host memory. It is as awkward as NCCL's manual
// allows: a call may answer ncclInProgress and reach the stream only later, data moves only after
// the stream has been asked several times, and a send or a collective waits for every party. Where
// NCCL would hang or corrupt memory on calls that do not match, it fails.

namespace dingo::testing {

/// What has happened to the communicators since `reset_fabric`.
struct FabricTally {
  int transfers = 0;
  int destroyed = 0;
  int aborted = 0;
};

/// Forgets every communicator. No rank may be running.
void reset_fabric();
FabricTally fabric_tally();

/// From now on the communicators report a dead peer, as NCCL does once a connection has closed.
/// Without this call, a rank that has gone leaves the others waiting.
void report_lost_peer();

}  // namespace dingo::testing
