#include "dingo/placement/world.h"

#include <ATen/ops/zeros.h>
#include <c10/core/impl/VirtualGuardImpl.h>
#include <torch/cuda.h>

#include <algorithm>
#include <array>
#include <cstdio>
#include <cstdlib>
#include <exception>
#include <iostream>
#include <string_view>
#include <vector>

#include "dingo/core/error.h"
#include "dingo/placement/gpu.h"
#include "dingo/placement/placement.h"
#include "dingo/placement/precision.h"
#include "dingo/transport/deadline.h"
#include "dingo/transport/gather.h"
#include "dingo/transport/mpi_transport.h"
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
  c10::impl::VirtualGuardImpl(at::kCUDA).setDevice(gpu);
  at::zeros({1}, at::TensorOptions(gpu));  // Starts CUDA now, outside any timed work.
  set_cuda_precision(allow_tf32);
}

bool launched_alone() {
  return std::ranges::any_of(std::array{"OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_NTASKS"},
                             [](const char* name) {
                               const char* size = std::getenv(name);
                               return size != nullptr && std::string_view(size) == "1";
                             });
}

}  // namespace

struct World::Peers {
  std::shared_ptr<Deadline> deadline = std::make_shared<Deadline>(kDefaultTimeout);
  std::shared_ptr<Transport> host = in_process_transport();
  std::shared_ptr<Transport> gpu;
  std::string gpu_advice;
  bool joined_mpi = false;
  bool started_mpi = false;
};

bool World::launched() {
  // Set by Open MPI's mpirun, by srun --mpi=pmix, and by srun --mpi=pmi2 or MPICH's mpiexec.
  return std::getenv("OMPI_COMM_WORLD_SIZE") != nullptr || std::getenv("PMIX_RANK") != nullptr ||
         std::getenv("PMI_RANK") != nullptr;
}

World::World() : peers_(std::make_unique<Peers>()) {
  if (launched() && (has_mpi() || !launched_alone())) {
    call_or_exit(kDefaultTimeout, "MPI's start-up", [&] { peers_->started_mpi = start_mpi(); });
    peers_->joined_mpi = true;
    peers_->host = mpi_transport(peers_->deadline);
  }
  rank_ = peers_->host->rank();
  size_ = peers_->host->size();
  const std::vector<Seat> seats = gather_seats(*peers_->host, own_seat());
  const auto is_local = [&](const Seat& seat) { return seat.host == seats[rank_].host; };
  local_rank_ = static_cast<int>(std::count_if(seats.begin(), seats.begin() + rank_, is_local));
  local_size_ = static_cast<int>(std::ranges::count_if(seats, is_local));
  default_threads_ = thread_share(seats, rank_);
}

World::~World() {
  if (!peers_->joined_mpi || peers_->deadline->failed() || std::uncaught_exceptions() > 0) {
    return;
  }
  try {
    std::fflush(nullptr);  // The launcher may end this rank as soon as another has left.
    gather_texts(*peers_->host, "");
    peers_->gpu.reset();
    if (peers_->started_mpi) {
      call_or_exit(peers_->deadline->seconds(), "MPI's shutdown", finish_mpi);
    }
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
  seat.gpus = choice == "cpu" ? 0 : static_cast<int>(torch::cuda::device_count());
  if (seat.gpus > 0) {
    seat.gpu_ids = gpu_uuids();
  }
  const std::vector<Seat> seats = gather_seats(*peers_->host, seat);
  const std::optional<int> index = choose_gpu(seats, rank_, choice);
  peers_->gpu_advice = gpu_binding_advice(seats);
  if (!index) {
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
    return peers_->host;
  }
  if (!peers_->gpu) {
    peers_->gpu = nccl_transport(peers_->host, peers_->deadline, device, peers_->gpu_advice);
  }
  return peers_->gpu;
}

void World::agree(const std::string& what, const std::string& fingerprint) {
  const std::vector<std::string> all = gather_texts(*peers_->host, fingerprint);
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
  if (peers_->joined_mpi) {
    abort_mpi(status);
  }
  std::_Exit(status);
}

}  // namespace dingo
