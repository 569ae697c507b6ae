#include <ATen/ATen.h>
#include <ATen/CPUGeneratorImpl.h>
#include <ATen/Parallel.h>
#include <hwy/targets.h>

#include <algorithm>
#include <array>
#include <catch2/catch.hpp>
#include <cmath>
#include <memory>
#include <set>
#include <string>

#include "dingo/core/random.h"
#include "dingo/derivatives/tuned/kernels.h"
#include "dingo/models/linear.h"
#include "dingo/solvers/vector_ops.h"
#include "tests/support/problems.h"

namespace dingo::testing {
namespace {

struct TunedCase {
  std::int64_t rows = 0;
  std::int64_t features = 0;
  std::int64_t classes = 2;
  std::int64_t workers = 1;
  std::int64_t loss = 0;
  bool intercept = false;
  bool bytes = false;
  at::ScalarType dtype = at::kDouble;
};

std::shared_ptr<Model> linear_model(const TunedCase& c, const DataShape& shape) {
  const LinearOptions options{c.intercept};
  switch (c.loss) {
    case 0:
    case 1:
      return std::make_shared<Softmax>(shape, Softmax::Options{c.intercept, c.loss == 1});
    case 2:
      return std::make_shared<Logistic>(shape, options);
    case 3:
      return std::make_shared<LeastSquares>(shape, options);
    default:
      return std::make_shared<SoftplusLeastSquares>(shape, options);
  }
}

/// Uses everything that a local problem offers, including its inner product.
void exercise(LocalProblem& local) {
  const at::Tensor& a = local.given(0);
  const at::Tensor& b = local.given(1);
  const at::Tensor& spare = local.spare(0);
  local.apply(a, spare);
  local.apply(spare, local.result(0));
  axpby(dingo::dot(spare, b) + static_cast<double>(local.worker()), b, 1, local.result(0));
  local.gradient_change(local.rows() - 1, b, spare);
  local.gradient_change(LocalProblem::all_rows, a, local.result(1));
  axpby(1, spare, 1, local.result(1));
}

/// Holds the tuned path against float64 autograd. Returns the size of the first worker's vectors.
std::int64_t compare_with_autograd(const TunedCase& c, Dataset data) {
  if (c.bytes) {
    Random random(c.rows, Draw::check);
    std::vector<std::uint8_t> pixels(c.rows * c.features);
    std::ranges::generate(pixels, [&] { return random.below(256); });
    data.train.features = pixels;
    data.train.scale = 1.0 / 255;
  }
  const auto problem = [&](at::ScalarType dtype, const char* path) {
    return make_problem(data, [&](const DataShape& shape) { return linear_model(c, shape); },
                        {.dtype = dtype,
                         .objective = {.derivatives = path},
                         .cluster = {.workers = c.workers, .partition = "contiguous"}});
  };
  const Problem fast = problem(c.dtype, "auto");
  const Problem slow = problem(at::kDouble, "autograd");
  REQUIRE(fast.derivative_path() == "tuned");
  const auto tuned = fast.derivatives(fast.train);
  const auto reference = slow.derivatives(slow.train);

  const at::Tensor wide =
      at::randn({3, fast.start.numel()}, at::detail::createCPUGenerator(c.rows), at::kFloat)
          .mul(1 / std::sqrt(c.features))
          .to(at::kDouble);
  const at::Tensor v = wide.to(c.dtype);
  const auto agree = [&](const at::Tensor& actual, const at::Tensor& expected) {
    CHECK(relative_error(actual, expected) < (c.dtype == at::kFloat ? 5e-5 : 1e-11));
  };
  const auto agree_on_both = [&](const Evaluation& actual, const Evaluation& expected) {
    agree(actual.values, expected.values);
    agree(actual.gradients, expected.gradients);
  };
  tuned->move_to(v[2]);
  reference->move_to(wide[2]);
  const std::array steps{1.0, 0.25, 1e-9};
  agree_on_both(tuned->along(v[0], steps, true), reference->along(wide[0], steps, true));
  agree(tuned->along(v[0], steps, false).values, reference->along(wide[0], steps, false).values);
  agree_on_both(tuned->evaluate(v[1]), reference->evaluate(wide[1]));
  agree(tuned->hessian_products(v), reference->hessian_products(wide));
  agree_on_both(tuned->here(), reference->here());
  const Batch batch{{c.rows - 1, 0, c.rows / 2}, {0.5, 0.25, 0.5}};
  agree(tuned->batch_gradient(batch), reference->batch_gradient(batch));
  if (c.loss <= 2 && c.dtype == at::kDouble) {
    CHECK(tuned->count_correct(v[0]).equal(reference->count_correct(wide[0])));
  }

  std::int64_t size = 0;
  const auto solve = [&](LocalProblem& local) {
    if (local.worker() == 0) {
      size = local.given(0).numel();
    }
    exercise(local);
  };
  for (const bool first_only : {false, true}) {
    agree(tuned->solve_locally({v.narrow(0, 0, 2), 2, 0.3, first_only, solve, 64, true}),
          reference->solve_locally({wide.narrow(0, 0, 2), 2, 0.3, first_only, exercise}));
  }
  CHECK(tuned->products() == reference->products());
  return size;
}

std::int64_t compare_with_autograd(const TunedCase& c) {
  CAPTURE(c.rows, c.features, c.classes, c.workers, c.loss, c.intercept, c.bytes, c.dtype);
  return compare_with_autograd(c, random_dataset(c.rows, c.features, c.classes, c.rows));
}

TEST_CASE("the tuned path equals autograd on odd shapes and every instruction set") {
  std::set<std::string> seen;
  for (const auto target : hwy::SupportedAndGeneratedTargets()) {
    hwy::SetSupportedTargetsForTest(target);
    CAPTURE(hwy::TargetName(target));
    seen.insert(tuned::instruction_set());
    for (std::int64_t seed = 0; seed < 40; ++seed) {
      Random random(seed, Draw::check);
      const std::int64_t loss = seed % 5;
      compare_with_autograd({.rows = 14 + random.below(150),
                             .features = 1 + random.below(90),
                             .classes = loss == 2 ? 2 : 2 + random.below(13),
                             .workers = 1 + random.below(14),
                             .loss = loss,
                             .intercept = random.below(2) == 0,
                             .bytes = seed / 5 % 2 == 0,
                             .dtype = seed / 10 % 2 == 0 ? at::kFloat : at::kDouble});
    }
    hwy::SetSupportedTargetsForTest(0);
  }
  // Each target really ran its own code.
  CHECK(seen.size() == hwy::SupportedAndGeneratedTargets().size());
}

TEST_CASE("threads share workers, rows and the workers left over") {
  const int threads = at::get_num_threads();
  at::set_num_threads(3);
  compare_with_autograd(
      {.rows = 5003, .features = 61, .classes = 11, .workers = GENERATE(1, 4, 6), .bytes = true});
  compare_with_autograd(
      {.rows = 200, .features = 1100, .classes = 4, .intercept = true, .dtype = at::kFloat});
  at::set_num_threads(threads);
}

TEST_CASE("a shard with few rows works in their span") {
  const TunedCase c{.rows = 113,
                    .features = 260,
                    .classes = 4,
                    .workers = GENERATE(2, 25, 113),
                    .intercept = GENERATE(false, true),
                    .dtype = GENERATE(at::kFloat, at::kDouble)};
  CHECK(compare_with_autograd(c) < 3 * (113 / c.workers + 9) + 3);
}

TEST_CASE("a shard with dependent rows works in the full space") {
  const TunedCase c{.rows = 12, .features = 50, .classes = 3, .workers = 3};
  Dataset data = random_dataset(c.rows, c.features, c.classes, 0);
  auto& x = std::get<std::vector<double>>(data.train.features);
  std::copy_n(x.begin(), c.features, x.begin() + c.features);
  CHECK(compare_with_autograd(c, data) == 2 * c.features);
}

TEST_CASE("the tuned path takes logits of 1e4") {
  const Problem problem = problem_of(
      random_dataset(30, 3, 2, 0), GENERATE("softmax", "logistic", "softplus-least-squares"), 1, 0);
  const at::Tensor w = at::full_like(problem.start, 1e4);
  const auto tuned = problem.derivatives(problem.train);
  const Evaluation expected =
      autograd_derivatives(problem.model, problem.train, 1 << 20)->evaluate(w);
  tuned->move_to(w);
  CHECK(relative_error(tuned->here().values, expected.values) < 1e-12);
  CHECK(relative_error(tuned->here().gradients, expected.gradients) < 1e-12);
  CHECK(tuned->hessian_products(w.unsqueeze(0)).isfinite().all().item<bool>());
}

}  // namespace
}  // namespace dingo::testing
