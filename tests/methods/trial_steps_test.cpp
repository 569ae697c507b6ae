#include "dingo/methods/parts/trial_steps.h"

#include <ATen/ATen.h>

#include <catch2/catch.hpp>

#include "dingo/inspect/determinism.h"
#include "dingo/methods/parts/batched_search.h"
#include "tests/support/problems.h"

namespace dingo::testing {
namespace {

TEST_CASE("a change in the gradient keeps its digits where two float32 gradients have none") {
  const std::string path = GENERATE("auto", "tensor", "autograd");
  Dataset data;
  data.train = make_table(fixed_direction(at::empty({1200}), 0).view({200, 6}),
                          at::arange(200).remainder(3));
  const Problem narrow =
      make_problem(data, model_named("softmax"), {.objective = {.l2 = 0.01, .derivatives = path}});
  const Problem wide = problem_of(data, "softmax", 8, 0.01);
  const at::Tensor w = fixed_direction(narrow.start, 1);
  const at::Tensor p = fixed_direction(narrow.start, 2);
  Workers workers(narrow);
  Workers exact(wide);
  workers.move_to(w);
  const Message changes = trial_changes(workers, message({p}, {10, 23}));
  CHECK(workers.point().equal(w));

  const auto gradient = [](Workers& of, const at::Tensor& at) {
    return of.value_and_gradient_at(at)[0];
  };
  const at::Tensor g = gradient(exact, w.to(at::kDouble));
  CHECK(relative_error(changes[13], g) < 1e-6);
  for (const std::int64_t k : {10, 16, 22}) {
    const at::Tensor next = w.add(p, step_size(k));
    const at::Tensor change = gradient(exact, next.to(at::kDouble)) - g;
    CHECK(relative_error(changes[k - 10], change) < 1e-5);
    CHECK(relative_error(gradient(workers, next) - gradient(workers, w), change) > 1e-5);
  }
}

}  // namespace
}  // namespace dingo::testing
