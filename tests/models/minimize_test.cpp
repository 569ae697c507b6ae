#include <ATen/ATen.h>

#include <catch2/catch.hpp>

#include "dingo/dingo.h"
#include "dingo/models/linear.h"

namespace dingo {
namespace {

using Catch::Contains;

struct MatrixModule : torch::nn::Module {
  explicit MatrixModule(std::int64_t outputs)
      : matrix(register_parameter("matrix", at::zeros({3, outputs}, at::kDouble))) {}
  at::Tensor matrix;
};

TEST_CASE("minimize leaves the ridge solution in the caller's module") {
  at::manual_seed(0);
  const std::int64_t outputs = GENERATE(1, 2);
  const at::Tensor x = at::randn({200, 3}, at::kDouble);
  const at::Tensor y = at::randn({200, outputs}, at::kDouble);
  const auto module = std::make_shared<MatrixModule>(outputs);
  MinimizeOptions options;
  options.objective.l2 = 0.1;
  const RunSummary summary = minimize(
      module,
      [&](const at::Tensor& rows, const at::Tensor& targets) {
        return (rows.mm(module->matrix) - targets).square().sum(1) / 2;
      },
      x, y, options);
  CHECK(summary.ending.reason == Reason::gradient_norm);
  const at::Tensor ridge =
      at::linalg_solve(x.t().mm(x) / 200 + 0.1 * at::eye(3, at::kDouble), x.t().mm(y) / 200);
  CHECK(at::allclose(module->matrix, ridge, 0, 1e-7));
}

TEST_CASE("the loss sees the caller's class numbers, gaps included") {
  at::manual_seed(0);
  const at::Tensor x = at::randn({100, 3});
  const at::Tensor y = 1 + 2 * x.select(1, 0).gt(0).to(at::kLong);
  const auto module = std::make_shared<MatrixModule>(4);
  MinimizeOptions options;
  options.method = method_named("dino", {{"theta", 1e-3}, {"solver.iterations", 20}});
  options.cluster.workers = 2;
  options.stop.iterations = 10;
  minimize(
      module,
      [&](const at::Tensor& rows, const at::Tensor& classes) {
        return row_cross_entropy(rows.mm(module->matrix), classes);
      },
      x, y, options);
  CHECK(x.to(at::kDouble).mm(module->matrix).argmax(1).eq(y).sum().item<int>() > 90);
}

TEST_CASE("minimize turns TF32 off, and leaves LibTorch's state as it found it") {
  at::Context& context = at::globalContext();
  const bool tf32 = GENERATE(true, false);
  context.setAllowTF32CuBLAS(tf32);
  const auto module = std::make_shared<MatrixModule>(1);
  const at::Tensor x = at::randn({20, 3}, at::kDouble);
  at::manual_seed(7);
  const at::Tensor expected = at::randn({4});
  at::manual_seed(7);
  bool rounded = false;
  const auto loss = [&](const at::Tensor& rows, const at::Tensor& /*y*/) {
    rounded = rounded || context.allowTF32CuDNN() || context.allowTF32CuBLAS();
    return (rows.mm(module->matrix) - 1).square();
  };
  minimize(module, loss, x, {});
  CHECK(!rounded);
  CHECK(context.allowTF32CuBLAS() == tf32);
  CHECK(context.allowTF32CuDNN());
  CHECK(!context.deterministicCuDNN());
  CHECK(at::randn({4}).equal(expected));
}

TEST_CASE("a diverged run leaves the module's weights alone") {
  const auto model = std::make_shared<LeastSquares>(DataShape{{3}, 0}, LinearOptions{});
  model->set_weights(at::ones({3}));
  MinimizeOptions options;
  options.method = method_named("sync-sgd", {{"learning_rate", 1e9}});
  CHECK(minimize(model, at::ones({20, 3}), at::ones({20}), options).ending.reason ==
        Reason::diverged);
  CHECK(model->weights().equal(at::ones({3})));
}

TEST_CASE("a subclass of a linear model is optimised for its own loss") {
  using Change = std::function<at::Tensor(const at::Tensor& loss, const at::Tensor& y)>;
  struct Changed : Logistic {
    explicit Changed(Change how) : Logistic({{3}, 2}, {}), change(std::move(how)) {}
    at::Tensor loss(const at::Tensor& output, const at::Tensor& y) override {
      return change(Logistic::loss(output, y), y);
    }
    Change change;
  };
  at::manual_seed(0);
  Dataset data;
  data.train = make_table(at::randn({50, 3}), at::arange(50) % 2);
  const auto problem_for = [&](const Change& change) {
    return make_problem(data, [&](const DataShape&) { return std::make_shared<Changed>(change); },
                        {.objective = {.derivatives = GENERATE("auto", "tensor")}});
  };
  const Problem weighted = problem_for([](auto& loss, auto& y) { return loss * (1 + 2 * y); });
  CHECK(weighted.derivatives(weighted.train)->evaluate(weighted.start).values.item<double>() ==
        Approx(2 * std::log(2)));
  const Problem clamped = problem_for([](auto& loss, auto&) { return loss.clamp_max(20); });
  CHECK((clamped.linear_shape() && !clamped.closed_form() && !clamped.convex()));
}

TEST_CASE("minimize and method_named explain bad arguments") {
  const auto model = std::make_shared<LeastSquares>(DataShape{{3}, 0}, LinearOptions{});
  CHECK_THROWS_WITH(minimize(model, BatchLoss(), at::ones({20, 3}), at::ones({19})),
                    Contains("[20, 3] and [19]"));
  CHECK_THROWS_WITH(method_named("dingoo"), Contains("did you mean 'dingo'"));
  CHECK_THROWS_WITH(method_named("dingo", {{"theat", 1}}), Contains("did you mean 'theta'"));
  CHECK_THROWS_WITH(method_named("dingo", {{"theta", -1}}), Contains("theta is -1"));
  CHECK_THROWS_WITH(method_named("dingo", {{"theta", "big"}}), Contains("must be a number"));
  CHECK_THROWS_WITH(method_named("dingo", {{"solver.iterations", 2.5}}), Contains("whole number"));
  CHECK_THROWS_WITH(method_named("dingo", {{"schedule", "lasy"}}), Contains("'lazy'"));
}

}  // namespace
}  // namespace dingo
