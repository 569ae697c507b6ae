#include "dingo/placement/placement.h"

#include <sched.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdlib>
#include <fstream>
#include <iomanip>
#include <numeric>
#include <sstream>
#include <thread>

#include "dingo/core/error.h"

namespace dingo {
namespace {

std::vector<int> allowed_cores() {
  std::vector<int> cores;
  cpu_set_t mask;
  if (sched_getaffinity(0, sizeof mask, &mask) != 0) {  // More cores than a cpu_set_t holds.
    cores.resize(std::thread::hardware_concurrency());
    std::iota(cores.begin(), cores.end(), 0);
    return cores;
  }
  for (int core = 0; core < CPU_SETSIZE; ++core) {
    if (CPU_ISSET(core, &mask)) {
      cores.push_back(core);
    }
  }
  return cores;
}

// In cores; 0 for no limit, which cgroup v2 writes as "max" and v1 as -1.
double quota_of(const std::filesystem::path& group) {
  double quota = 0;
  double period = 0;
  if (!(std::ifstream(group / "cpu.max") >> quota >> period)) {
    std::ifstream(group / "cpu.cfs_quota_us") >> quota;
    std::ifstream(group / "cpu.cfs_period_us") >> period;
  }
  return quota > 0 && period > 0 ? quota / period : 0;
}

// A limit on any ancestor binds too. Inside a container only the top of the path may exist.
void find_tightest_quota(const std::filesystem::path& root, Seat& seat) {
  std::ifstream groups(root / "proc/self/cgroup");
  std::string id;
  std::string controllers;
  std::string path;
  while (std::getline(groups, id, ':') && std::getline(groups, controllers, ':') &&
         std::getline(groups, path)) {
    if (!controllers.empty() && text(',', controllers, ',').find(",cpu,") == std::string::npos) {
      continue;
    }
    std::filesystem::path group = root / "sys/fs/cgroup" / controllers;
    for (const auto& part : std::filesystem::path(path)) {
      group /= part.relative_path();
      const double quota = quota_of(group);
      if (quota > 0 && (seat.core_quota == 0 || quota < seat.core_quota)) {
        seat.core_quota = quota;
        seat.cgroup = group.string();
      }
    }
  }
}

}  // namespace

Seat own_seat(const std::filesystem::path& root) {
  Seat seat;
  std::array<char, 256> host{};
  gethostname(host.data(), host.size() - 1);
  seat.host = host.data();
  seat.cores = allowed_cores();
  find_tightest_quota(root, seat);
  if (const char* visible = std::getenv("CUDA_VISIBLE_DEVICES")) {
    seat.visible_gpus = visible;
  }
  return seat;
}

std::string encode_seat(const Seat& seat) {
  std::string encoded =
      text(std::quoted(seat.host), std::quoted(seat.cgroup), std::quoted(seat.visible_gpus),
           seat.core_quota, ' ', seat.gpus, ' ', seat.gpu_ids.size());
  for (const std::string& id : seat.gpu_ids) {
    encoded += text(std::quoted(id));
  }
  for (const int core : seat.cores) {
    encoded += text(' ', core);
  }
  return encoded;
}

Seat decode_seat(const std::string& encoded) {
  Seat seat;
  std::istringstream stream(encoded);
  stream >> std::quoted(seat.host) >> std::quoted(seat.cgroup) >> std::quoted(seat.visible_gpus) >>
      seat.core_quota >> seat.gpus;
  std::size_t ids = 0;
  for (stream >> ids; ids > 0; --ids) {
    stream >> std::quoted(seat.gpu_ids.emplace_back());
  }
  for (int core = 0; stream >> core;) {
    seat.cores.push_back(core);
  }
  return seat;
}

int thread_share(const std::vector<Seat>& seats, int rank) {
  const Seat& mine = seats.at(rank);
  const auto neighbours = [&](const auto& shares) {
    return static_cast<double>(std::ranges::count_if(
        seats, [&](const Seat& seat) { return seat.host == mine.host && shares(seat); }));
  };
  double share = 0;
  for (const int core : mine.cores) {
    share += 1 / neighbours([&](const Seat& seat) {
               return std::ranges::find(seat.cores, core) != seat.cores.end();
             });
  }
  if (mine.core_quota > 0) {
    const double in_group =
        neighbours([&](const Seat& seat) { return seat.cgroup == mine.cgroup; });
    share = std::min(share, mine.core_quota / in_group);
  }
  constexpr double kRounding = 1e-6;  // Six thirds must make two.
  return std::max(1, static_cast<int>(std::floor(share + kRounding)));
}

}  // namespace dingo
