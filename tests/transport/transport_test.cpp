// One suite for every transport. ctest runs this program alone and under mpirun; each rank makes
// the same calls and checks its own side with CHECK, which keeps the ranks in step on a failure.

#include <ATen/ATen.h>
#include <ATen/Parallel.h>
#include <torch/cuda.h>

#include <catch2/catch.hpp>
#include <cstdlib>

#include "dingo/core/error.h"
#include "dingo/core/names.h"
#include "dingo/placement/world.h"
#include "dingo/transport/mpi_transport.h"
#include "dingo/transport/nccl_transport.h"
#include "tests/support/gpus.h"
#include "tests/transport/exchanges.h"
#include "tests/transport/world.h"

namespace dingo {
TEST_CASE("The world has the ranks that were started", "[ranks]") {
  const char* started = std::getenv("OMPI_COMM_WORLD_SIZE");
  CHECK(text(world().size()) == (started != nullptr ? started : "1"));
  CHECK(world().local_size() == world().size());
  CHECK(world().local_rank() == world().rank());
  CHECK(world().device("cpu").is_cpu());
}

TEST_CASE("CPU tensors are broadcast, reduced and sent", "[ranks]") {
  at::set_num_threads(1);
  CHECK(join(transport_faults(*world().transport(at::kCPU), at::kCPU)).empty());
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
  const auto in_pieces = mpi_transport(std::make_shared<Deadline>(60), 7);
  CHECK(join(transport_faults(*in_pieces, at::kCPU, 100)).empty());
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
  CHECK(join(transport_faults(*transport, gpu)).empty());
  CHECK(join(transport_faults(*transport, at::kCPU)).empty());
}

}  // namespace dingo
