#include "dingo/placement/world.h"

#include <ATen/ops/zeros.h>

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <exception>
#include <iostream>
#include <utility>
#include <vector>

#include "dingo/core/error.h"
#include "dingo/libtorch/hooks.h"
#include "dingo/placement/gpu.h"
#include "dingo/placement/gpu_support.h"
#include "dingo/placement/membership.h"
#include "dingo/placement/placement.h"
#include "dingo/placement/precision.h"
#include "dingo/transport/deadline.h"
#include "dingo/transport/gather.h"
#include "dingo/transport/nccl_transport.h"

namespace dingo {
namespace {

std::vector<Seat> gather_seats(Transport& transport, const Seat& mine) {
  std::vector<Seat> seats(transport.size());
  std::ranges::transform(gather_texts(transport, encode_seat(mine)), seats.begin(), decode_seat);
  return seats;
}

std::string line_at(const std::string& lines, size_t position) {
  const size_t start = position == 0 ? 0 : lines.rfind('\n', position - 1) + 1;
  return lines.substr(start, lines.find('\n', position) - start);
}

void select_gpu(at::Device gpu, bool allow_tf32) {
  make_current(gpu);
  at::zeros({1}, at::TensorOptions(gpu));  // Starts CUDA now, outside any timed work.
  set_cuda_precision(allow_tf32);
}

/// Why the job has no GPUs although some node has; empty if none has. Collective.
std::string why_no_gpus(Transport& transport, const std::vector<Seat>& seats) {
  const std::vector<std::string> obstacles = gather_texts(transport, usable_gpus().obstacle);
  for (std::size_t rank = 0; rank < seats.size(); ++rank) {
    if (seats[rank].gpus == 0 && !obstacles[rank].empty()) {
      return text("on ", seats[rank].host, ", ", obstacles[rank]);
    }
  }
  const auto [poorest, richest] = std::ranges::minmax_element(seats, {}, &Seat::gpus);
  return poorest->gpus == 0 && richest->gpus > 0
             ? text("a rank on ", poorest->host, " sees no GPU, although others do")
             : "";
}

}  // namespace

struct World::Peers {
  std::shared_ptr<Deadline> deadline = std::make_shared<Deadline>(kDefaultTimeout);
  Membership ranks = join_ranks(find_launcher(), deadline);
  std::shared_ptr<Transport> gpu;
  std::string gpu_advice;
  bool warned_of_gpus = false;
};

bool World::launched() {
  return find_launcher().has_ranks();
}

World::World() : peers_(std::make_unique<Peers>()) {
  rank_ = peers_->ranks.host->rank();
  size_ = peers_->ranks.host->size();
  const std::vector<Seat> seats = gather_seats(*peers_->ranks.host, own_seat());
  const auto is_local = [&](const Seat& seat) { return seat.host == seats[rank_].host; };
  local_rank_ = static_cast<int>(std::count_if(seats.begin(), seats.begin() + rank_, is_local));
  local_size_ = static_cast<int>(std::ranges::count_if(seats, is_local));
  default_threads_ = thread_share(seats, rank_);
}

World::~World() {
  if (peers_->deadline->failed() || std::uncaught_exceptions() > 0) {
    return;
  }
  try {
    std::fflush(nullptr);  // The launcher may end this rank as soon as another has left.
    gather_texts(*peers_->ranks.host, "");
    peers_->gpu.reset();
    peers_->ranks.leave();
  } catch (const std::exception& error) {
    std::cerr << "error: " << error.what() << '\n';
    abort(1);
  }
}

void World::set_timeout(double seconds) {
  peers_->deadline->set_seconds(seconds);
}

at::Device World::device(const std::string& choice, bool allow_tf32) {
  Seat seat = own_seat();
  seat.gpus = choice == "cpu" ? 0 : usable_gpus().count;
  if (seat.gpus > 0) {
    seat.gpu_ids = gpu_uuids();
    seat.gpu_ids.resize(std::min<std::size_t>(seat.gpu_ids.size(), seat.gpus));
  }
  const std::vector<Seat> seats = gather_seats(*peers_->ranks.host, seat);
  const std::string lack = choice == "cpu" ? "" : why_no_gpus(*peers_->ranks.host, seats);
  if (!lack.empty() && choice == "cuda") {
    throw InputError("device is cuda, but " + lack);
  }
  const std::optional<int> index = choose_gpu(seats, rank_, choice);
  peers_->gpu_advice = gpu_binding_advice(seats);
  if (!index) {
    if (!lack.empty() && rank_ == 0 && !std::exchange(peers_->warned_of_gpus, true)) {
      std::cerr << text("warning: this runs on the CPU, because ", lack,
                        ". device=cpu silences this\n");
    }
    return at::kCPU;
  }
  const at::Device gpu(at::kCUDA, static_cast<at::DeviceIndex>(*index));
  select_gpu(gpu, allow_tf32);
  return gpu;
}

std::shared_ptr<Transport> World::transport(at::Device device) {
  if (size_ == 1) {
    return in_process_transport();
  }
  if (!device.is_cuda()) {
    return peers_->ranks.host;
  }
  if (!peers_->gpu) {
    peers_->gpu = nccl_transport(peers_->ranks.host, peers_->deadline, device, peers_->gpu_advice);
  }
  return peers_->gpu;
}

void World::agree(const std::string& what, const std::string& fingerprint) {
  const std::vector<std::string> all = gather_texts(*peers_->ranks.host, fingerprint);
  for (int rank = 1; rank < size_; ++rank) {
    if (all[rank] != all[0]) {
      const size_t position = std::ranges::mismatch(all[0], all[rank]).in1 - all[0].begin();
      throw InputError(text("the ranks disagree on the ", what, ": rank 0 has '",
                            line_at(all[0], position), "' where rank ", rank, " has '",
                            line_at(all[rank], position), "'"));
    }
  }
}

void World::abort(int status) {
  std::fflush(nullptr);
  peers_->ranks.abort(status);
  std::_Exit(status);
}

}  // namespace dingo
