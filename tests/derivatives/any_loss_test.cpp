#include <ATen/ATen.h>
#include <torch/csrc/autograd/custom_function.h>

#include <array>
#include <catch2/catch.hpp>

#include "dingo/core/random.h"
#include "dingo/derivatives/autograd/linear_head.h"
#include "dingo/derivatives/backend.h"
#include "dingo/inspect/probes.h"
#include "dingo/problem/backends.h"
#include "fixtures.h"

namespace dingo::fixtures {
namespace {

/// A matrix and its intercepts, with a forward pass and a loss that are given as functions.
struct Written : Model {
  using Step = std::function<at::Tensor(Written&, const at::Tensor&)>;
  using Loss = std::function<at::Tensor(Written&, const at::Tensor&, const at::Tensor&)>;

  Written(std::int64_t features, std::int64_t outputs, Loss loss, Step step = linear)
      : weight(register_parameter("weight", at::zeros({outputs, features}))),
        bias(register_parameter("bias", at::zeros({outputs}))),
        step(std::move(step)),
        rows_loss(std::move(loss)) {}

  static at::Tensor linear(Written& m, const at::Tensor& x) {
    return at::linear(x, m.weight, m.bias);
  }
  at::Tensor forward(const at::Tensor& x) override { return step(*this, x); }
  at::Tensor loss(const at::Tensor& z, const at::Tensor& y) override {
    return rows_loss(*this, z, y);
  }
  Targets targets() const override { return Targets::numbers; }

  at::Tensor weight;
  at::Tensor bias;
  Step step;
  Loss rows_loss;
};

at::Tensor log_cosh(Written& /*model*/, const at::Tensor& z, const at::Tensor& y) {
  return (z.reshape_as(y) - y).cosh().log().reshape({y.size(0), -1}).sum(1);
}

at::Tensor coupled(Written& /*model*/, const at::Tensor& z, const at::Tensor& y) {
  return ((z - y).square().sum(1) + 1).sqrt() + z.select(1, 0) * z.select(1, 2).sin();
}

/// Only two outputs meet, and only in some rows.
at::Tensor seldom_coupled(Written& model, const at::Tensor& z, const at::Tensor& y) {
  return log_cosh(model, z, y) + y.select(1, 0).gt(1) * z.select(1, 1) * z.select(1, 2);
}

void use_a_group(WorkerGroup& group) {
  group.apply(group.given(0), group.spare(0), batch::Each<bool>(group.size(), true));
  group.gradient_change({}, group.spare(0), group.result(0));
  group.gradient_change(batch::Each<std::int64_t>(group.size(), 1), group.given(1),
                        group.result(1));
}

/// The sums over all workers, their solves, and each one at a point of its own.
std::vector<at::Tensor> all_answers(const Problem& problem, const at::Tensor& points) {
  const std::unique_ptr<Backend> backend = backend_of(problem, problem.train);
  backend->move_to(points[0]);
  const Evaluation trials = backend->along(points[1], std::array{1.0, 0.25}, true);
  std::vector answers{backend->here().gradients,
                      backend->evaluate(points[2]).values,
                      trials.values,
                      trials.gradients,
                      backend->hessian_products(points),
                      backend->batch_gradient({{22, 0, 7, 7}, {0.5, 0.25, 0.5, 0.25}})};
  for (const bool small_basis : {false, true}) {
    answers.push_back(backend->solve_in_groups(
        {points.slice(0, 1, 3), 2, 0.3, small_basis, 1, use_a_group}, ample_memory));
  }
  const at::Tensor each = at::zeros({4, 4, points.size(1)}, at::kDouble);
  const auto alone = [&](std::span<const std::int64_t> workers, Evaluator& evaluator) {
    const at::Tensor index = at::tensor(std::vector(workers.begin(), workers.end()), at::kLong);
    const at::Tensor w = points.index_select(0, index);
    const std::unique_ptr<Evaluator> there = evaluator.at(w);
    std::vector<Batch> batches;
    for (const std::int64_t worker : workers) {
      batches.push_back({{problem.train.offsets[worker] + 1}, {0.5}});
    }
    const at::Tensor product = at::zeros_like(w);
    there->add_products(w.cos(), product, batch::Each<bool>(workers.size(), true));
    const Evaluation found = there->evaluate(true);
    each.index_copy_(1, index,
                     at::stack({found.values.unsqueeze(1).expand_as(w), found.gradients, product,
                                there->batch_gradients(batches)}));
  };
  backend->work_alone({{0, 1, 2, 3}, 4, 1, ample_memory, alone});
  std::ranges::copy(each.unbind(), std::back_inserter(answers));
  return answers;
}

TEST_CASE("any loss on a linear model gives what autograd gives, on every path") {
  const std::array<std::pair<std::int64_t, Written::Loss>, 4> losses{
      {{1, log_cosh}, {3, log_cosh}, {4, coupled}, {3, seldom_coupled}}};
  for (std::int64_t seed = 0; seed < 48; ++seed) {
    Random random(seed, Draw::check);
    at::manual_seed(seed);
    const auto& [outputs, each_row] = losses[seed % 4];
    const bool sparse = seed / 4 % 2 == 1;
    const bool weighted = seed / 8 % 3 == 1;
    const bool mean = seed / 8 % 3 == 2;
    const double budget_mb = seed >= 24 ? 1e-3 : 100;  // Too little for the blocks, or plenty.
    const std::int64_t features = 3 + random.below(2) * 60;
    const at::Tensor x =
        at::randn({23 + random.below(30), features}, at::kDouble).clamp_min(0.2) - 0.2;
    Dataset data;
    data.train = make_table(sparse ? x.to_sparse_csr() : x, at::randn({x.size(0), outputs}));
    for (std::int64_t row = 0; weighted && row < x.size(0); ++row) {
      data.train.weights.push_back(static_cast<double>(random.below(4)));
    }
    const auto problem = [&, &outputs = outputs, &each_row = each_row](const char* path) {
      const auto loss = [&](Written& m, const at::Tensor& z, const at::Tensor& y) {
        return mean ? each_row(m, z, y).mean() : each_row(m, z, y);
      };
      return make_problem(
          data,
          [&](const DataShape&) { return std::make_shared<Written>(features, outputs, loss); },
          {.dtype = at::kDouble,
           .objective = {.derivatives = path, .memory_budget_mb = budget_mb},
           .cluster = {.workers = 4}});
    };
    const at::Tensor points = at::randn({4, outputs * (features + 1)}, at::kDouble) / 3;
    const std::vector<at::Tensor> expected = all_answers(problem("autograd"), points);
    for (const auto& [asked, path] : {std::pair{"auto", "tuned"}, {"tensor", "tensor"}}) {
      const Problem fast = problem(asked);
      REQUIRE(fast.derivative_path() == path);
      CHECK(!fast.convex());
      const std::vector<at::Tensor> actual = all_answers(fast, points);
      for (std::size_t k = 0; k < expected.size(); ++k) {
        CAPTURE(seed, path, k);
        CHECK(gap(actual[k], expected[k]) < 1e-9);
      }
    }
  }
}

TEST_CASE("curvature is kept in the cheapest form that is exact at the point") {
  const auto kind_of = [](const Written::Loss& loss, double label, bool blocks_fit) {
    const auto model = std::make_shared<Written>(2, 3, loss);
    const at::Tensor y = at::full({7, 3}, label);
    return autograd_loss(model, find_linear_head(*model, {at::randn({7, 2}), y}), blocks_fit)
        ->terms(at::randn({3, 7}), y, Order::curvature)
        .curvature.kind;
  };
  CHECK(kind_of(log_cosh, 2, false) == Curvature::Kind::diagonal);
  CHECK(kind_of(seldom_coupled, 0, true) == Curvature::Kind::diagonal);
  CHECK(kind_of(seldom_coupled, 2, true) == Curvature::Kind::blocks);
  CHECK(kind_of(coupled, 0, false) == Curvature::Kind::graph);
}

struct ClippedBackward : torch::autograd::Function<ClippedBackward> {
  static at::Tensor forward(torch::autograd::AutogradContext* /*context*/, const at::Tensor& z) {
    return z.clone();
  }
  static std::vector<at::Tensor> backward(torch::autograd::AutogradContext* /*context*/,
                                          const std::vector<at::Tensor>& slopes) {
    return {slopes[0].clamp(-100, 100)};
  }
};

TEST_CASE("a model is found to be linear by what it does, however it is written") {
  using T = const at::Tensor&;
  at::manual_seed(0);
  const auto is_linear = [](const Written::Step& step, const Written::Loss& loss = log_cosh) {
    Written model(3, 3, loss, step);
    return find_linear_head(model, {at::randn({9, 3}), at::randn({9, 3})}) != nullptr;
  };
  const auto plain = Written::linear;
  CHECK(is_linear(plain));
  CHECK(is_linear([](Written& m, T x) { return x.view({-1, 3}).matmul(m.weight.t()) + m.bias; }));
  CHECK(is_linear([](Written& m, T x) { return (m.weight.mm(x.t()) + m.bias.unsqueeze(1)).t(); }));
  CHECK(is_linear([&](Written& m, T x) { return plain(m, x).sigmoid_().view({x.size(0), 3, 1}); }));

  // None of these changes a value on the rows at the start.
  CHECK(!is_linear([&](Written& m, T x) { return plain(m, x.clamp(-100, 100)); }));
  CHECK(!is_linear([](Written& m, T x) { return x.mm(m.weight) + m.bias; }));
  CHECK(!is_linear([](Written& m, T x) { return at::linear(x, m.weight.tanh(), m.bias); }));
  CHECK(!is_linear([&](Written& m, T x) { return plain(m, x) * (1 + m.bias); }));
  CHECK(!is_linear([&](Written& m, T x) { return plain(m, x) + 0 * x; }));
  CHECK(!is_linear([&](Written& m, T x) { return ClippedBackward::apply(plain(m, x)); }));
  CHECK(!is_linear(plain, [](Written& m, T z, T y) {
    return log_cosh(m, z, y) + m.weight.detach().square().sum();
  }));
  const at::Tensor scale = at::ones({}).requires_grad_();
  CHECK(!is_linear(plain, [&](Written& m, T z, T y) { return log_cosh(m, z, y) * scale; }));
  CHECK(!is_linear([&](Written& m, T x) {
    m.weight.register_hook([](T slope) { return slope; });
    return plain(m, x);
  }));
}

TEST_CASE("autograd hands sparse rows to a first layer that is linear") {
  bool saw_dense = false;
  auto model = std::make_shared<Written>(
      5, 3,
      [](Written& m, const at::Tensor& z, const at::Tensor& y) {
        return log_cosh(m, z, y) + m.weight.pow(4).sum();
      },
      [&](Written& m, const at::Tensor& x) {
        saw_dense = saw_dense || !x.is_sparse_csr();
        return Written::linear(m, x);
      });
  const at::Tensor x = at::randn({30, 5}, at::kDouble).relu();
  const at::Tensor y = at::randn({30, 3});
  const at::Tensor points = at::randn({4, 18}, at::kDouble);
  std::vector<std::vector<at::Tensor>> answers;
  for (const at::Tensor& rows : {x, x.to_sparse_csr()}) {
    Dataset data;
    data.train = make_table(rows, y);
    const Problem problem = make_problem(data, [&](const DataShape&) { return model; },
                                         {.dtype = at::kDouble, .cluster = {.workers = 4}});
    CHECK(problem.derivative_path() == "autograd");
    saw_dense = false;
    answers.push_back(all_answers(problem, points));
    CHECK(saw_dense == !rows.is_sparse_csr());
  }
  for (std::size_t k = 0; k < answers[0].size(); ++k) {
    CHECK(gap(answers[1][k], answers[0][k]) < 1e-10);
  }
}

}  // namespace
}  // namespace dingo::fixtures
