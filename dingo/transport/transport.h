#pragma once

#include <ATen/core/Tensor.h>

#include <memory>
#include <vector>

namespace dingo {

/// Moves contiguous tensors between processes. Rank 0 is the root of every collective, and all
/// ranks make the same collective calls in the same order, with tensors of the same size and type.
/// Throws std::runtime_error when a peer fails or stalls.
class Transport {
 public:
  virtual ~Transport() = default;

  virtual int rank() const = 0;
  virtual int size() const = 0;

  /// Overwrites `tensor` with rank 0's.
  virtual void broadcast(const at::Tensor& tensor) = 0;
  /// Overwrites rank 0's `tensor` with the sum over the ranks and leaves the others unspecified.
  virtual void reduce(const at::Tensor& tensor) = 0;
  virtual void send(const at::Tensor& tensor, int to) = 0;
  virtual void receive(const at::Tensor& tensor, int from) = 0;
  /// Lets earlier exchanges finish on the other ranks. Call it while waiting for something else.
  virtual void progress() {}

  // A frame is a host tensor of bytes, whose first 8 hold its length as an int64. Its receiver need
  // not know that length. By default a frame takes two calls of `send`, so a transport whose
  // messages are slow should do better.

  /// Sends each rank its frame, if that is defined. With `answered`, each will send one back.
  virtual void send_frames(const std::vector<at::Tensor>& by_rank, bool answered);
  /// The result may be overwritten by the next call that concerns frames.
  virtual at::Tensor receive_frame(int from);
};

/// The transport of a run that has one process.
std::shared_ptr<Transport> in_process_transport();

}  // namespace dingo
