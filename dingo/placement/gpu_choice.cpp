// Which GPU each rank takes. Under Slurm's cgroups every rank's GPU may be "GPU 0", so only UUIDs
// tell whether two ranks see the same one.

#include <algorithm>
#include <map>
#include <set>

#include "dingo/core/error.h"
#include "dingo/placement/placement.h"

namespace dingo {
namespace {

std::vector<std::string> gpu_names(const Seat& seat) {
  std::vector<std::string> names = seat.gpu_ids;
  for (int index = static_cast<int>(names.size()); index < seat.gpus; ++index) {
    names.push_back(text(seat.visible_gpus, '#', index));
  }
  return names;
}

/// A matching of one node's ranks to its GPUs, by augmenting paths.
class GpuMatching {
 public:
  explicit GpuMatching(const std::vector<Seat>& seats) : seats_(&seats) {}

  bool add(int rank) {
    std::set<std::string> tried;
    return place(rank, tried);
  }
  int index_of(int rank) const {
    const std::vector<std::string> names = gpu_names(seats_->at(rank));
    const auto owned = [&](const std::string& name) {
      return owners_.contains(name) && owners_.at(name) == rank;
    };
    return static_cast<int>(std::ranges::find_if(names, owned) - names.begin());
  }

 private:
  bool place(int rank, std::set<std::string>& tried) {
    const std::vector<std::string> names = gpu_names(seats_->at(rank));
    for (const std::string& name : names) {
      if (owners_.try_emplace(name, rank).second) {
        return true;
      }
    }
    return std::ranges::any_of(names, [&](const std::string& name) {
      const bool freed = tried.insert(name).second && place(owners_.at(name), tried);
      if (freed) {
        owners_[name] = rank;
      }
      return freed;
    });
  }

  const std::vector<Seat>* seats_;
  std::map<std::string, int> owners_;
};

[[noreturn]] void refuse_crowding(const std::vector<Seat>& seats, const Seat& crowded) {
  const std::vector<std::string> wanted = gpu_names(crowded);
  const auto rivals = std::ranges::count_if(seats, [&](const Seat& seat) {
    const std::vector<std::string> names = gpu_names(seat);
    return seat.host == crowded.host && std::ranges::find_first_of(names, wanted) != names.end();
  });
  throw InputError(text("more ranks than GPUs on ", crowded.host, ": ", rivals, " ranks for ",
                        crowded.gpus,
                        ". Start one rank for each GPU (--nproc gpus), or set device=cpu"));
}

}  // namespace

std::optional<int> choose_gpu(const std::vector<Seat>& seats, int rank, const std::string& choice) {
  if (choice != "auto" && choice != "cpu" && choice != "cuda") {
    throw InputError(text("device must be auto, cpu or cuda, not '", choice, "'"));
  }
  const auto without = std::ranges::find(seats, 0, &Seat::gpus);
  if (choice == "cpu" || (choice == "auto" && without != seats.end())) {
    return std::nullopt;
  }
  if (without != seats.end()) {
    throw InputError(text("device is cuda, but no GPU is visible on ", without->host,
                          ". Check nvidia-smi, CUDA_VISIBLE_DEVICES and that LibTorch is a CUDA "
                          "build, or set device=cpu"));
  }
  std::map<std::string, GpuMatching> nodes;
  for (int other = 0; other < std::ssize(seats); ++other) {
    if (!nodes.try_emplace(seats[other].host, seats).first->second.add(other)) {
      refuse_crowding(seats, seats[other]);
    }
  }
  return nodes.at(seats.at(rank).host).index_of(rank);
}

std::string gpu_binding_advice(const std::vector<Seat>& seats) {
  std::map<std::string, std::vector<std::string>> seen;
  for (const Seat& seat : seats) {
    if (seen.try_emplace(seat.host, gpu_names(seat)).first->second != gpu_names(seat)) {
      return text(". The ranks on ", seat.host,
                  " see different GPUs, as with Slurm's --gpus-per-task, and NCCL may be unable to "
                  "connect those. Let each rank see them all (--gpus-per-node, or "
                  "--gpu-bind=none), or set NCCL_P2P_DISABLE=1");
    }
  }
  return "";
}

}  // namespace dingo
