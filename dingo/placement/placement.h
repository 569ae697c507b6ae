#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

namespace dingo {

/// Where one rank runs and what it may use there. Each decision below is a function of all the
/// ranks' seats, so that the ranks reach it together, errors included.
struct Seat {
  std::string host;
  std::vector<int> cores;    ///< The affinity mask.
  std::string cgroup;        ///< The group that sets `core_quota`; ranks in it share the quota.
  double core_quota = 0;     ///< 0 if there is none.
  std::string visible_gpus;  ///< CUDA_VISIBLE_DEVICES.
  int gpus = 0;
  /// The UUID of each GPU. Without them, ranks with equal `visible_gpus` count as sharing theirs.
  std::vector<std::string> gpu_ids = {};

  bool operator==(const Seat&) const = default;
};

/// This process's seat, without its GPUs, which cost a start of the CUDA driver to list.
/// `root` stands for `/` when reading the cgroup files.
Seat own_seat(const std::filesystem::path& root = "/");

std::string encode_seat(const Seat& seat);
Seat decode_seat(const std::string& encoded);

/// The threads for `rank`: each core and each quota is split among the ranks that may use it.
int thread_share(const std::vector<Seat>& seats, int rank);

/// The index of `rank`'s GPU, or nothing for the CPU. See World::device for `choice` and errors.
std::optional<int> choose_gpu(const std::vector<Seat>& seats, int rank, const std::string& choice);

/// What to tell the user if NCCL fails, when ranks on one node see different GPUs; else empty.
std::string gpu_binding_advice(const std::vector<Seat>& seats);

}  // namespace dingo
