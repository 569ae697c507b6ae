#include "tests/device/nccl/fabric.h"

#include <ATen/ATen.h>
#include <c10/cuda/CUDAGuard.h>
#include <c10/cuda/CUDAStream.h>
#include <nccl.h>

#include <algorithm>
#include <deque>
#include <map>
#include <mutex>
#include <optional>
#include <tuple>
#include <vector>

constexpr int polls_to_finish = 3;

struct Work {
  enum Kind { broadcast, reduce, send, receive } kind;
  const void* source;
  void* target;
  std::size_t count;
  ncclDataType_t type;
  int peer;  ///< Or the root.
  ncclRedOp_t op = ncclSum;
  int polls = 0;

  bool collective() const { return kind == broadcast || kind == reduce; }
  auto signature() const { return std::tuple(kind, count, type, peer, op); }
  at::Tensor at(const void* data) const {
    constexpr std::array types{at::kFloat, at::kDouble, at::kLong, at::kInt, at::kByte};
    return at::from_blob(const_cast<void*>(data), {static_cast<std::int64_t>(count)},
                         types.at(type));
  }
};

struct StandInStream {
  ncclComm* comm = nullptr;
};

struct ncclComm {  // NOLINT(readability-identifier-naming)
  int rank = 0;
  int ranks = 0;
  std::deque<Work> stream = {};
};

namespace {

struct Fabric {
  std::map<int, ncclComm> comms;
  std::optional<ncclUniqueId> id;
  ncclResult_t error = ncclSuccess;
  const char* last_error = "";
  dingo::testing::FabricTally tally;
};

std::mutex fabric_mutex;
Fabric fabric;
thread_local StandInStream current_stream;

ncclResult_t misuse(const char* what) {
  fabric.last_error = what;
  return fabric.error = ncclInvalidUsage;
}

/// The work at the head of a rank's stream, once it has been waited for long enough.
Work* ripe_work(int rank) {
  const auto entry = fabric.comms.find(rank);
  if (entry == fabric.comms.end() || entry->second.stream.empty()) {
    return nullptr;
  }
  Work& work = entry->second.stream.front();
  return work.polls >= polls_to_finish ? &work : nullptr;
}

void try_collective(int ranks) {
  std::vector<Work> all;
  for (int rank = 0; rank < ranks; ++rank) {
    const Work* work = ripe_work(rank);
    if (work == nullptr || !work->collective()) {
      return;
    }
    all.push_back(*work);
    if (work->signature() != all[0].signature()) {
      misuse("the ranks' collectives differ");
      return;
    }
  }
  const Work& root = all.at(all[0].peer);
  at::Tensor result = root.at(root.source).clone();
  for (const Work& work : all) {
    if (work.kind == Work::broadcast) {
      work.at(work.target).copy_(result);
    } else if (&work != &root) {
      const at::Tensor part = work.at(work.source);
      result = work.op == ncclSum ? result + part : result.maximum(part);
    }
  }
  root.at(root.target).copy_(result);
  for (auto& [rank, comm] : fabric.comms) {
    comm.stream.pop_front();
  }
  ++fabric.tally.transfers;
}

void try_send(int from, const Work& sent) {
  const Work* taken = ripe_work(sent.peer);
  if (taken == nullptr || taken->kind != Work::receive || taken->peer != from) {
    return;
  }
  if (taken->count != sent.count || taken->type != sent.type) {
    misuse("a send and its receive differ");
    return;
  }
  taken->at(taken->target).copy_(sent.at(sent.source));
  fabric.comms.at(sent.peer).stream.pop_front();
  fabric.comms.at(from).stream.pop_front();
  ++fabric.tally.transfers;
}

ncclResult_t issue(const Work& work, ncclComm& comm, cudaStream_t stream) {
  const std::scoped_lock lock(fabric_mutex);
  if (stream != &current_stream || c10::cuda::guards == 0) {
    return misuse("the work is not on the current stream of the communicator's GPU");
  }
  comm.stream.push_back(work);
  return ncclSuccess;
}

}  // namespace

// NOLINTBEGIN(readability-identifier-naming)
const char* ncclGetErrorString(ncclResult_t result) {
  return std::array{"no error", "invalid usage", "remote process exited"}.at(result);
}

const char* ncclGetLastError(ncclComm_t /*comm*/) {
  const std::scoped_lock lock(fabric_mutex);
  return fabric.last_error;
}

ncclResult_t ncclGetUniqueId(ncclUniqueId* id) {
  const std::scoped_lock lock(fabric_mutex);
  id->bytes.fill(fabric.id ? 'b' : 'a');
  fabric.id = fabric.id.value_or(*id);
  return ncclSuccess;
}

ncclResult_t ncclCommInitRank(ncclComm_t* comm, int ranks, ncclUniqueId id, int rank) {
  const std::scoped_lock lock(fabric_mutex);
  if (c10::cuda::guards == 0) {
    return misuse("the communicator would be on whichever GPU is current");
  }
  if (!fabric.id || fabric.id->bytes != id.bytes) {
    return misuse("the ranks' ids differ");
  }
  *comm = current_stream.comm = &(fabric.comms[rank] = {.rank = rank, .ranks = ranks});
  return ncclSuccess;
}

ncclResult_t ncclCommGetAsyncError(ncclComm_t /*comm*/, ncclResult_t* state) {
  const std::scoped_lock lock(fabric_mutex);
  *state = fabric.error;
  return ncclSuccess;
}

ncclResult_t ncclCommDestroy(ncclComm_t comm) {
  const std::scoped_lock lock(fabric_mutex);
  if (!comm->stream.empty()) {
    return misuse("the communicator is still at work");
  }
  ++fabric.tally.destroyed;
  return ncclSuccess;
}

ncclResult_t ncclCommAbort(ncclComm_t comm) {
  const std::scoped_lock lock(fabric_mutex);
  comm->stream.clear();
  ++fabric.tally.aborted;
  return ncclSuccess;
}

ncclResult_t ncclBroadcast(const void* source, void* target, std::size_t count, ncclDataType_t type,
                           int root, ncclComm_t comm, cudaStream_t stream) {
  return issue({Work::broadcast, source, target, count, type, root}, *comm, stream);
}

ncclResult_t ncclReduce(const void* source, void* target, std::size_t count, ncclDataType_t type,
                        ncclRedOp_t op, int root, ncclComm_t comm, cudaStream_t stream) {
  return issue({Work::reduce, source, target, count, type, root, op}, *comm, stream);
}

ncclResult_t ncclSend(const void* source, std::size_t count, ncclDataType_t type, int peer,
                      ncclComm_t comm, cudaStream_t stream) {
  return issue({Work::send, source, nullptr, count, type, peer}, *comm, stream);
}

ncclResult_t ncclRecv(void* target, std::size_t count, ncclDataType_t type, int peer,
                      ncclComm_t comm, cudaStream_t stream) {
  return issue({Work::receive, nullptr, target, count, type, peer}, *comm, stream);
}

c10::cuda::CUDAStream c10::cuda::stand_in::getCurrentCUDAStream(DeviceIndex /*index*/) {
  return {&current_stream};
}
// NOLINTEND(readability-identifier-naming)

bool c10::cuda::CUDAStream::query() const {
  const std::scoped_lock lock(fabric_mutex);
  ncclComm& comm = *handle->comm;
  if (!comm.stream.empty() && ++comm.stream.front().polls >= polls_to_finish) {
    if (const Work work = comm.stream.front(); work.collective()) {
      try_collective(comm.ranks);
    } else if (work.kind == Work::send) {
      try_send(comm.rank, work);
    }
  }
  return comm.stream.empty();
}

namespace dingo::testing {

void reset_fabric() {
  fabric = {};
}

FabricTally fabric_tally() {
  const std::scoped_lock lock(fabric_mutex);
  return fabric.tally;
}

void report_lost_peer() {
  const std::scoped_lock lock(fabric_mutex);
  fabric.error = fabric.error == ncclSuccess ? ncclRemoteError : fabric.error;
}

}  // namespace dingo::testing
