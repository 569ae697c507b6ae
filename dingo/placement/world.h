#pragma once

#include <c10/core/Device.h>

#include <memory>
#include <string>

#include "dingo/transport/transport.h"

namespace dingo {

/// The processes of one job. A process started by mpirun or srun joins MPI, and the `dingo` command
/// under torchrun joins PyTorch's process group; any other is a world of one and never initialises
/// MPI. Make one World, on the main thread, and let it outlive its transports. Every rank must call
/// the members marked collective, in the same order.
class World {
 public:
  static constexpr double kDefaultTimeout = 600;

  /// Whether mpirun, srun or torchrun started this process. Reads only the environment.
  static bool launched();

  /// Throws InputError if it cannot join the other ranks. Collective.
  World();
  /// Waits for the other ranks and leaves MPI. While an exception is in flight, or after a
  /// transport has failed, it waits for nobody and the launcher ends the job.
  ~World();
  World(const World&) = delete;
  World& operator=(const World&) = delete;

  int rank() const { return rank_; }
  int size() const { return size_; }
  /// This rank's place among those on its node, and their number.
  int local_rank() const { return local_rank_; }
  int local_size() const { return local_size_; }

  /// This rank's share of the cores that it may use, given its affinity, its cgroup's CPU quota
  /// and the other ranks on its node. At least 1.
  int default_threads() const { return default_threads_; }

  /// The longest that a rank waits in one exchange, in seconds, for every transport of this world
  /// from now on. It includes the time that the other ranks compute before they take part.
  void set_timeout(double seconds);

  /// Resolves `auto`, `cpu` or `cuda` to the same kind of device on every rank, and selects a GPU
  /// that no other rank has. `auto` is `cuda` if every rank can use a GPU, and warns if a GPU stays
  /// idle. Throws InputError on every rank for `cuda` without a GPU, or for more ranks than GPUs.
  /// Collective.
  at::Device device(const std::string& choice, bool allow_tf32 = false);

  /// In-process for a world of one. Otherwise CPU tensors go by MPI or Gloo and, if `device` is a
  /// GPU, CUDA tensors by NCCL. Cheap to call again. Collective.
  std::shared_ptr<Transport> transport(at::Device device);

  /// Throws InputError on every rank unless all give the same `fingerprint`. The message names
  /// `what` ("config", "data"), the rank and the first line that differs. Collective.
  void agree(const std::string& what, const std::string& fingerprint);

  /// Ends every rank now, with this exit status. For a failure that other ranks may not share.
  [[noreturn]] void abort(int status);

 private:
  struct Peers;

  std::unique_ptr<Peers> peers_;
  int rank_ = 0;
  int size_ = 1;
  int local_rank_ = 0;
  int local_size_ = 1;
  int default_threads_ = 1;
};

}  // namespace dingo
