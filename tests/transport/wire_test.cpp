#include "dingo/cluster/wire.h"

#include <ATen/ATen.h>
#include <ATen/CPUGeneratorImpl.h>

#include <array>
#include <catch2/catch.hpp>
#include <limits>

#include "dingo/core/random.h"

namespace dingo {
namespace {

at::Tensor any_tensor(Random& random) {
  constexpr std::array types{at::kFloat, at::kDouble, at::kBFloat16,     at::kBool,
                             at::kChar,  at::kLong,   at::kComplexDouble};
  std::vector<std::int64_t> shape(random.below(4));
  std::ranges::generate(shape, [&] { return random.below(9); });
  const at::Tensor values = at::randint(-1, 2, shape, at::detail::createCPUGenerator(random.next()))
                                .to(types[random.below(types.size())]);
  if (shape.empty() || random.below(2) == 0) {
    return shape.size() > 1 ? values.mT() : values;
  }
  return values.to_sparse(1 + random.below(values.dim()));
}

TEST_CASE("Any tensors come out of a packet as they went in, and take what is counted") {
  Random random(GENERATE(range(0, 200)), "wire");
  Tensors sent(random.below(5));
  std::ranges::generate(sent, [&] { return any_tensor(random); });
  const bool attaches = random.below(2) == 0;
  PacketWriter out(at::kCPU, attaches);
  out.tensors(sent);
  const Packet packet = out.seal();

  PacketReader in(packet.frame, at::kCPU);
  REQUIRE(in.attachment().defined() == packet.attachment.defined());
  if (packet.attachment.defined()) {
    in.attachment().copy_(packet.attachment);
  }
  const Tensors arrived = in.tensors();
  packet.frame.zero_();
  REQUIRE(arrived.size() == sent.size());
  std::int64_t counted = 0;
  for (std::size_t k = 0; k < sent.size(); ++k) {
    CHECK(arrived[k].dtype() == sent[k].dtype());
    CHECK(dense(arrived[k]).equal(dense(sent[k])));
    counted += bytes_of_one(sent[k]);
  }
  const std::int64_t framing = packet.frame.numel() +
                               (packet.attachment.defined() ? packet.attachment.numel() : 0) -
                               counted;
  CHECK(framing >= 0);
  CHECK(framing <= 25 + (attaches ? 25 : 10) * std::ssize(sent));
}

TEST_CASE("Counts, ranges and repeats come back, and long runs take a few bytes") {
  using Limits = std::numeric_limits<std::int64_t>;
  const std::vector<std::int64_t> counts{0, -1, 63, 64, -65, 1 << 20, Limits::min(), Limits::max()};
  std::vector<std::int64_t> workers{9, 3};
  std::vector<double> shares{0.5};
  for (std::int64_t worker = 4; worker < 10000; ++worker) {
    workers.push_back(worker);
    shares.push_back(1e-4);
  }
  PacketWriter out(at::kCPU);
  out.counts(counts);
  out.ranges(workers);
  out.repeats(shares);
  out.words("done");
  const at::Tensor frame = out.seal().frame;
  CHECK(frame.numel() < 100);
  PacketReader in(frame, at::kCPU);
  CHECK(in.counts() == counts);
  CHECK(in.ranges() == workers);
  CHECK(in.repeats() == shares);
  CHECK(in.words() == "done");
}

}  // namespace
}  // namespace dingo
