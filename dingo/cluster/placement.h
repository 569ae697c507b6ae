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
  std::string visible_gpus;  ///< CUDA_VISIBLE_DEVICES; ranks with equal lists share those GPUs.
  int gpus = 0;

  bool operator==(const Seat&) const = default;
};

/// This process's seat, without `gpus`, which costs a start of the CUDA driver to count.
/// `root` stands for `/` when reading the cgroup files.
Seat own_seat(const std::filesystem::path& root = "/");

std::string encode_seat(const Seat& seat);
Seat decode_seat(const std::string& encoded);

/// The threads for `rank`: each core and each quota is split among the ranks that may use it.
int thread_share(const std::vector<Seat>& seats, int rank);

/// The index of `rank`'s GPU, or nothing for the CPU. See World::device for `choice` and errors.
std::optional<int> choose_gpu(const std::vector<Seat>& seats, int rank, const std::string& choice);

}  // namespace dingo
