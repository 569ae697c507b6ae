#include "dingo/cluster/channel.h"

#include <ATen/ATen.h>

#include <catch2/catch.hpp>

#include "dingo/cluster/observer.h"
#include "dingo/models/linear.h"
#include "dingo/solvers/vector_ops.h"
#include "tests/support/problems.h"
#include "tests/transport/world.h"

namespace dingo {

TEST_CASE("A request of any type and shape reaches every rank as it is", "[ranks]") {
  const auto transport = world().transport(at::kCPU);
  Channel channel(*transport, at::zeros({3}));
  const std::int64_t echo = channel.add([](const Message& in) {
    return Message{in.vectors, {static_cast<double>(in.vectors.element_size())}};
  });
  if (world().rank() > 0) {
    channel.serve();
    return;
  }
  for (const at::Tensor& request :
       {at::arange(6, at::kDouble).view({2, 3}), at::arange(5, at::kFloat),
        at::arange(14, at::kLong).view({2, 7}).t(), at::ones({2, 1, 3}, at::kBool),
        at::ones({}, at::kHalf), at::ones({0, 3})}) {
    CAPTURE(request.sizes(), request.scalar_type());
    const Message all = channel.call(echo, {request});
    CHECK(all.vectors.equal(request.to(at::kFloat) * world().size()));
    CHECK(all.numbers[0] == request.element_size() * world().size());
    CHECK(channel.call_one(world().size() - 1, echo, {request})
              .vectors.equal(request.to(at::kFloat)));
  }
  channel.close(0);
}

TEST_CASE("The trace's gradient is summed over the ranks in float64", "[ranks]") {
  // The ranks' gradients are near 1e6 in size and cancel, so float32 would keep no digit of the
  // sum.
  Dataset data;
  data.train = make_table(at::ones({6, 1}), at::tensor({3e6F, 3e6F, 1.0F, -3e6F, -3e6F, 0.0F}));
  const Problem problem =
      make_problem(data, testing::model_named("least-squares"),
                   {.objective = {.l2 = 0}, .cluster = {.workers = 6, .partition = "contiguous"}},
                   world().transport(at::kCPU));
  Channel channel(*problem.transport, problem.start);
  Workers workers(problem);
  Observer observer(problem, channel, workers, nullptr);
  if (world().rank() > 0) {
    channel.serve();
    return;
  }
  CHECK(observer.observe(problem.start).gradient_norm == Approx(1.0 / 6).epsilon(1e-8));
  channel.close(0);
}

}  // namespace dingo
