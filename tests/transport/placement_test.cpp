#include "dingo/placement/placement.h"

#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <catch2/catch.hpp>
#include <fstream>
#include <map>
#include <numeric>

#include "dingo/core/error.h"
#include "dingo/transport/deadline.h"
#include "dingo/transport/stream_wait.h"

namespace dingo {
namespace {

Seat seat_on(const std::string& host, int cores, int gpus = 0, int first_core = 0) {
  Seat seat;
  seat.host = host;
  seat.cores.resize(cores);
  std::iota(seat.cores.begin(), seat.cores.end(), first_core);
  seat.gpus = gpus;
  return seat;
}

double quota_given(const std::map<std::string, std::string>& files) {
  const auto root = std::filesystem::temp_directory_path() / text("dingo-cgroup-", getpid());
  for (const auto& [path, content] : files) {
    std::filesystem::create_directories((root / path).parent_path());
    std::ofstream(root / path) << content << '\n';
  }
  const double quota = own_seat(root).core_quota;
  std::filesystem::remove_all(root);
  return quota;
}

}  // namespace

TEST_CASE("Ranks split the cores that they share") {
  CHECK(thread_share({seat_on("a", 8)}, 0) == 8);
  CHECK(thread_share(std::vector(3, seat_on("a", 6)), 2) == 2);
  CHECK(thread_share(std::vector(3, seat_on("a", 2)), 1) == 1);
  CHECK(thread_share({seat_on("a", 8), seat_on("b", 8)}, 1) == 8);
  CHECK(thread_share({seat_on("a", 4), seat_on("a", 4, 0, 4)}, 1) == 4);

  Seat limited = seat_on("a", 64);
  limited.cgroup = "job";
  limited.core_quota = 6.5;
  CHECK(thread_share({limited}, 0) == 6);
  CHECK(thread_share({limited, limited}, 0) == 3);
}

TEST_CASE("The tightest cgroup quota is found") {
  CHECK(quota_given({}) == 0);
  CHECK(quota_given({{"proc/self/cgroup", "0::/"}, {"sys/fs/cgroup/cpu.max", "max 100000"}}) == 0);
  CHECK(quota_given({{"proc/self/cgroup", "0::/job/task"},
                     {"sys/fs/cgroup/job/cpu.max", "250000 100000"},
                     {"sys/fs/cgroup/job/task/cpu.max", "400000 100000"}}) == 2.5);
  CHECK(quota_given({{"proc/self/cgroup", "3:cpuset:/\n2:cpu,cpuacct:/docker/1f"},
                     {"sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us", "150000"},
                     {"sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us", "50000"}}) == 3);
}

TEST_CASE("A seat survives being sent") {
  const Seat sent{"node \"1\"", {0, 5, 6}, "/a b", 1.5, "", 2, {"0f3a", "77 b"}};
  CHECK(decode_seat(encode_seat(sent)) == sent);
}

TEST_CASE("Each rank takes the GPU at its place on its node") {
  const Seat a = seat_on("a", 1, 2);
  const Seat b = seat_on("b", 1, 2);
  for (int rank = 0; rank < 4; ++rank) {
    CHECK(choose_gpu({a, b, a, b}, rank, "auto") == rank / 2);
  }
  CHECK_FALSE(choose_gpu({a, a, a}, 0, "cpu"));
  CHECK_FALSE(choose_gpu({a, seat_on("c", 1)}, 0, "auto"));

  // A scheduler may show each rank one GPU of its own.
  std::vector bound(2, seat_on("a", 1, 1));
  bound[0].visible_gpus = "0";
  bound[1].visible_gpus = "1";
  CHECK(choose_gpu(bound, 1, "cuda") == 0);
}

TEST_CASE("GPUs are told apart by their UUIDs, whatever their numbers") {
  const auto seeing = [](std::vector<std::string> ids, const char* visible = "0") {
    Seat seat = seat_on("a", 1, static_cast<int>(ids.size()));
    seat.visible_gpus = visible;
    seat.gpu_ids = std::move(ids);
    return seat;
  };
  const std::vector per_task{seeing({"x"}), seeing({"y"})};
  CHECK(choose_gpu(per_task, 1, "cuda") == 0);
  CHECK_THAT(gpu_binding_advice(per_task), Catch::Contains("--gpu-bind=none"));
  CHECK(gpu_binding_advice({seeing({"x", "y"}), seeing({"x", "y"})}).empty());
  CHECK_THROWS_WITH(choose_gpu({seeing({"x"}, "0"), seeing({"x"}, "GPU-x")}, 0, "cuda"),
                    Catch::Contains("2 ranks for 1"));
  const std::vector overlapping{seeing({"x", "y"}), seeing({"x"})};
  CHECK(choose_gpu(overlapping, 0, "cuda") == 1);
  CHECK(choose_gpu(overlapping, 1, "cuda") == 0);
}

TEST_CASE("A lack of GPUs on one node is an error on every rank") {
  const Seat a = seat_on("a", 1, 2);
  const Seat b = seat_on("b", 1, 1);
  CHECK_THROWS_WITH(choose_gpu({a, b, b}, 0, "cuda"),
                    Catch::Contains("more ranks than GPUs on b: 2 ranks for 1"));
  CHECK_THROWS_WITH(choose_gpu({a, seat_on("c", 1)}, 0, "cuda"),
                    Catch::Contains("no GPU is visible on c"));
  CHECK_THROWS_AS(choose_gpu({a}, 0, "gpu"), InputError);
}

TEST_CASE("A deadline polls until done, and remembers a failure") {
  Deadline deadline(60);
  int polls = 0;
  deadline.wait("a test", [&] { return ++polls == 5; });
  CHECK(polls == 5);
  CHECK_NOTHROW(deadline.require_in_step());
  CHECK_THROWS_AS(deadline.set_seconds(0), InputError);

  SECTION("time runs out") {
    deadline.set_seconds(0.01);
    CHECK_THROWS_WITH(deadline.wait("a test", [] { return false; }), Catch::Contains("in a test"));
  }
  SECTION("the poll throws") {
    CHECK_THROWS_WITH(deadline.wait("a test", []() -> bool { throw std::runtime_error("lost"); }),
                      "lost");
  }
  CHECK_THROWS(deadline.require_in_step());
}

TEST_CASE("A wait for a stream keeps the host moving, and aborts after a failure") {
  struct Polled final : Transport {
    int rank() const override { return 0; }
    int size() const override { return 1; }
    void broadcast(const at::Tensor& /*tensor*/) override {}
    void reduce(const at::Tensor& /*tensor*/) override {}
    void send(const at::Tensor& /*tensor*/, int /*to*/) override {}
    void receive(const at::Tensor& /*tensor*/, int /*from*/) override {}
    void progress() override { ++polls; }
    int polls = 0;
  };
  const auto host = std::make_shared<Polled>();
  int aborts = 0;
  StreamWait wait{host, std::make_shared<Deadline>(60), [&] { ++aborts; }, ". Try this"};
  wait.run("a test", [] {}, [&] { return host->polls == 3; });
  CHECK(aborts == 0);
  const auto fail = [&] {
    wait.run("a test", [] { throw std::runtime_error("lost"); }, [] { return true; });
  };

  SECTION("the abort returns") {
    CHECK_THROWS_WITH(fail(), "lost. Try this");
    CHECK(aborts == 1);
    CHECK(wait.deadline->failed());
  }
  SECTION("the abort blocks") {
    wait.abort = [] { pause(); };
    wait.abort_seconds = 0.01;
    std::array<int, 2> ends{};
    REQUIRE(pipe(ends.data()) == 0);
    const pid_t child = fork();
    if (child == 0) {
      dup2(ends[1], STDERR_FILENO);
      fail();
    }
    close(ends[1]);
    int status = 0;
    waitpid(child, &status, 0);
    std::array<char, 512> printed{};
    CHECK(read(ends[0], printed.data(), printed.size() - 1) > 0);
    close(ends[0]);
    CHECK(WEXITSTATUS(status) == 1);
    CHECK_THAT(printed.data(), Catch::Contains("lost. Try this"));
  }
}

}  // namespace dingo
