// One suite for every transport. ctest runs this program alone and under mpirun; each rank makes
// the same calls and checks its own side with CHECK, which keeps the ranks in step on a failure.

#include <ATen/ATen.h>
#include <ATen/Parallel.h>
#include <torch/cuda.h>

#include <catch2/catch.hpp>
#include <cstdlib>

#include "dingo/core/error.h"
#include "dingo/placement/world.h"
#include "dingo/transport/mpi_transport.h"
#include "dingo/transport/nccl_transport.h"
#include "tests/support/gpus.h"
#include "tests/transport/world.h"

namespace dingo {
namespace {

// Differs by rank and position. The values are small integers, so every sum is exact.
at::Tensor pattern(int rank, int64_t count, const at::TensorOptions& options) {
  return (at::arange(count) * (rank + 2) + rank).remainder(61).to(options);
}

void check_exchanges(Transport& transport, int64_t count, const at::TensorOptions& options) {
  const int rank = transport.rank();
  CAPTURE(rank, count, options);

  at::Tensor tensor = pattern(rank, count, options);
  transport.broadcast(tensor);
  CHECK(tensor.equal(pattern(0, count, options)));

  tensor = pattern(rank, count, options);
  transport.reduce(tensor);
  if (rank != 0) {
    transport.receive(tensor, 0);
    transport.send(tensor + pattern(rank, count, options), 0);
    return;
  }
  at::Tensor sum = at::zeros_like(tensor);
  for (int other = 0; other < transport.size(); ++other) {
    sum += pattern(other, count, options);
  }
  CHECK(tensor.equal(sum));

  // Replies are taken in the opposite order, as asynchronous SGD takes them in its own.
  for (int other = 1; other < transport.size(); ++other) {
    transport.send(sum, other);
  }
  for (int other = transport.size() - 1; other > 0; --other) {
    transport.receive(tensor, other);
    CHECK(tensor.equal(sum + pattern(other, count, options)));
  }
}

void check_transport(Transport& transport, at::Device device, int64_t largest = 300'001) {
  for (const at::ScalarType type : {at::kFloat, at::kDouble, at::kLong, at::kInt, at::kByte}) {
    for (const int64_t count : {int64_t{0}, int64_t{1}, int64_t{14}, largest}) {
      check_exchanges(transport, count, at::TensorOptions(device).dtype(type));
    }
  }

  // A view is exchanged in place, and its neighbours are left alone.
  const at::Tensor rows = at::full({3, 5}, transport.rank(), at::TensorOptions(device));
  transport.broadcast(rows[1]);
  CHECK(rows[1].eq(0).all().item<bool>());
  CHECK(rows.sum().item<int>() == 10 * transport.rank());
}

}  // namespace

TEST_CASE("The world has the ranks that were started", "[ranks]") {
  const char* started = std::getenv("OMPI_COMM_WORLD_SIZE");
  CHECK(text(world().size()) == (started != nullptr ? started : "1"));
  CHECK(world().local_size() == world().size());
  CHECK(world().local_rank() == world().rank());
  CHECK(world().device("cpu").is_cpu());
}

TEST_CASE("CPU tensors are broadcast, reduced and sent", "[ranks]") {
  at::set_num_threads(1);
  check_transport(*world().transport(at::kCPU), at::kCPU);
}

TEST_CASE("Ranks that disagree all learn of the first difference", "[ranks]") {
  CHECK_NOTHROW(world().agree("config", "seed: 0\nworkers: 8\n"));
  CHECK_NOTHROW(world().agree("config", ""));
  if (world().size() > 1) {
    const int last = world().size() - 1;
    CHECK_THROWS_MATCHES(
        world().agree("config", text("seed: 0\nworkers: ", world().rank() == last ? 16 : 8, "\nx")),
        InputError,
        Catch::Message(text("the ranks disagree on the config: rank 0 has 'workers: 8' where rank ",
                            last, " has 'workers: 16'")));
  }
}

TEST_CASE("MPI splits a tensor that exceeds its count", "[.mpi]") {
  REQUIRE(world().size() > 1);
  check_transport(*mpi_transport(std::make_shared<Deadline>(60), 7), at::kCPU, 100);
}

TEST_CASE("MPI refuses a tensor that it would misread", "[.mpi]") {
  const auto transport = world().transport(at::kCPU);
  CHECK_THROWS_AS(transport->broadcast(at::zeros({2, 3}).t()), std::logic_error);
  CHECK_THROWS_AS(transport->reduce(at::empty({2}, at::kMeta)), std::logic_error);
  CHECK_THROWS_AS(transport->reduce(at::zeros({2}, at::kHalf)), std::logic_error);
}

TEST_CASE("MPI gives up on a message that never comes", "[.mpi]") {
  REQUIRE(world().size() > 1);
  const auto deadline = std::make_shared<Deadline>(60);
  const auto transport = mpi_transport(deadline);
  deadline->set_seconds(0.05);
  const at::Tensor tensor = at::zeros({3});
  CHECK_THROWS_WITH(transport->receive(tensor, (world().rank() + 1) % world().size()),
                    Catch::StartsWith("timed out after 0.05 s in a receive"));
  CHECK_THROWS_WITH(transport->broadcast(tensor), Catch::Contains("earlier exchange"));
}

TEST_CASE("LibTorch sees a GPU, so no CUDA test will skip", "[.gpu-present]") {
  CHECK(torch::cuda::is_available());
}

TEST_CASE("NCCL carries CUDA tensors and passes CPU tensors on", "[.nccl]") {
  if (testing::lacks_gpus(world().size())) {
    return;
  }
  const at::Device gpu = world().device("cuda");
  // A world of one has no use for NCCL, but one GPU is enough to try its collectives.
  const auto transport = world().size() > 1 ? world().transport(gpu)
                                            : nccl_transport(in_process_transport(),
                                                             std::make_shared<Deadline>(60), gpu);
  check_transport(*transport, gpu);
  check_transport(*transport, at::kCPU);
}

}  // namespace dingo
