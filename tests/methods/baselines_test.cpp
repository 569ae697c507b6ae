#include <ATen/ATen.h>

#include <catch2/catch.hpp>
#include <cmath>
#include <vector>

#include "dingo/baselines/aide.h"
#include "dingo/baselines/disco.h"
#include "dingo/baselines/sgd.h"
#include "dingo/core/random.h"
#include "dingo/methods/lbfgs.h"
#include "tests/support/problems.h"

namespace dingo::testing {
namespace {

/// Ridge regression on uneven shards, with its derivatives as dense matrices.
struct Quadratic {
  explicit Quadratic(std::int64_t workers)
      : problem(problem_of(random_dataset(47, 3, 5, 2), "least-squares", workers, 0.1)) {}

  at::Tensor rows(const at::Tensor& all, std::int64_t worker) const {
    return worker < 0 ? all
                      : all.narrow(0, problem.train.offsets[worker], problem.train.rows_of(worker));
  }
  double share(std::int64_t worker) const {
    return static_cast<double>(problem.train.rows_of(worker)) / 47;
  }
  at::Tensor hessian(std::int64_t worker = -1) const {
    const at::Tensor x = rows(problem.train.features, worker);
    return x.t().mm(x) / x.size(0) + problem.l2 * at::eye(3, at::kDouble);
  }
  at::Tensor gradient(const at::Tensor& w, std::int64_t worker = -1) const {
    const at::Tensor x = rows(problem.train.features, worker);
    return hessian(worker).mv(w) - x.t().mv(rows(problem.train.targets, worker)) / x.size(0);
  }
  /// avg((H_i + shift I)^-1) g
  at::Tensor local_newton(const at::Tensor& g, double shift) const {
    at::Tensor sum = at::zeros_like(g);
    for (std::int64_t i = 0; i < problem.train.workers(); ++i) {
      sum += share(i) * at::linalg_solve(hessian(i) + shift * at::eye(3, at::kDouble), g);
    }
    return sum;
  }

  Problem problem;
};

TEST_CASE("each method spends its stated rounds per iteration") {
  const Problem problem = problem_of(random_dataset(200, 6, 3, 0), "softmax", 4, 0.01);
  const auto [name, rounds] = GENERATE(table<std::string, int>({{"giant", 6},
                                                                {"dino", 6},
                                                                {"inexact-dane", 4},
                                                                {"aide", 4},
                                                                {"sync-sgd", 2},
                                                                {"fedavg", 2},
                                                                {"scaffold", 2},
                                                                {"admm", 2},
                                                                {"fednl", 4},
                                                                {"async-sgd", 2}}));
  CAPTURE(name);
  CHECK(iterate(problem, method_named(name), 3).last.row.ledger.rounds == 3 * rounds);
}

TEST_CASE("the methods with local work send what their definitions say") {
  const Problem problem = problem_of(random_dataset(200, 6, 3, 0), "softmax", 4, 0.01);
  const auto numbers = [&](const std::string& name, const Settings& settings,
                           std::int64_t iterations) {
    return iterate(problem, method_named(name, settings), iterations).spent.bytes / 8;
  };
  constexpr std::int64_t d = 12;
  CHECK(numbers("fedavg", {{"participation", 0.5}}, 1) == d * 2 * 2);
  CHECK(numbers("scaffold", {{"participation", 0.75}}, 1) == d * 3 * 4);
  CHECK(numbers("admm", {}, 1) == d * 4 * 2);
  const std::int64_t common = d + 1 + d + d + 51;
  CHECK(numbers("fednl", {{"rank", 2}}, 2) == 4 * (2 * common + d * (d + 1) / 2 + 2 * (1 + d)));
}

TEST_CASE("SCAFFOLD with partial participation, ADMM and FedNL reach the minimum") {
  const Quadratic quadratic(5);
  const at::Tensor minimum =
      -at::linalg_solve(quadratic.hessian(), quadratic.gradient(quadratic.problem.start));
  const auto error = [&](const std::string& name, const Settings& settings) {
    return relative_error(
        iterate(quadratic.problem, method_named(name, settings), 150).last.state.w, minimum);
  };
  const Settings local{{"learning_rate", 0.05}, {"batch_fraction", 1}, {"participation", 0.4}};
  CHECK(error("scaffold", local) < 1e-7);
  CHECK(error("fedavg", local) > 1e-2);
  CHECK(error("admm", {{"penalty", 1}}) < 1e-7);
  CHECK(error("fednl", {}) < 1e-7);
}

TEST_CASE("DiSCO spends two rounds and two more for each CG step") {
  const Problem problem = problem_of(random_dataset(200, 6, 3, 0), "softmax", 4, 0.01);
  const Ledger ledger = iterate(problem, method<Disco>({.solver = {5, 0}}), 3).last.row.ledger;
  CHECK(ledger.rounds == 3 * (2 + 2 * 5));
  CHECK(ledger.hvps == 3 * 5 * 4);
}

TEST_CASE(
    "the preconditioner saves rounds, and leaves DiSCO's step and L-BFGS's limit as they are") {
  Dataset data = random_dataset(2000, 12, 3, 0);
  auto& features = std::get<std::vector<double>>(data.train.features);
  for (std::size_t i = 0; i < features.size(); ++i) {
    features[i] *= std::pow(0.6, i % 12);
  }
  const Problem problem = problem_of(data, "softmax", 2, 1e-6);
  const SolverOptions exact{200, 1e-10};
  const RunSummary plain = iterate(problem, method<Disco>({.solver = exact}), 2);
  const RunSummary helped =
      iterate(problem,
              method<Disco>({.preconditioner = {.enabled = true, .mu = 0, .iterations = 200},
                             .solver = exact}),
              2);
  CHECK(relative_error(helped.last.state.w, plain.last.state.w) < 1e-6);
  CHECK(2 * helped.spent.rounds < plain.spent.rounds);

  const RunSummary scaled = iterate(problem, method<Lbfgs>(), 500);
  const RunSummary solved =
      iterate(problem, method<Lbfgs>({.preconditioner = {.enabled = true, .mu = 0}}), 15);
  CHECK(solved.last.row.objective == Approx(scaled.last.row.objective).epsilon(1e-8));
  CHECK(solved.last.row.objective <= scaled.last.row.objective);
  CHECK(scaled.trace.at(15).gradient_norm > 100 * solved.last.row.gradient_norm);
}

TEST_CASE("GIANT and DiSCO end on negative curvature and keep their trace") {
  const Problem problem = problem_of(random_dataset(40, 3, 30, 0), "softplus-least-squares", 2, 0);
  const RunSummary summary = iterate(problem, method_named(GENERATE("giant", "disco")), 5);
  CHECK(summary.ending.reason == Reason::negative_curvature);
  CHECK(summary.trace.size() == 1);
}

TEST_CASE("InexactDANE with exact local solves equals its closed form on a quadratic") {
  const Quadratic q(3);
  const InexactDaneOptions options{.learning_rate = 0.03, .eta = 0.7, .mu = 0.2, .epochs = 100};
  at::Tensor w = q.problem.start;
  for (int t = 0; t < 2; ++t) {
    w = w - options.eta * q.local_newton(q.gradient(w), options.mu);
  }
  CHECK(relative_error(iterate(q.problem, method<InexactDane>(options), 2).last.state.w, w) < 1e-9);
}

TEST_CASE("InexactDANE's one epoch is SVRG on single rows") {
  const Quadratic q(2);
  const at::Tensor g = q.gradient(q.problem.start);
  at::Tensor expected = at::zeros_like(g);
  for (std::int64_t i = 0; i < 2; ++i) {
    Random random(0, Draw::svrg, 0, i);
    const at::Tensor x = q.rows(q.problem.train.features, i);
    at::Tensor u = at::zeros_like(g);
    for (int step = 0; step < 50; ++step) {
      const at::Tensor row = x[random.below(x.size(0))];
      u -= 0.01 * (row * row.dot(u) + q.problem.l2 * u + g);
    }
    expected += q.share(i) * u;
  }
  const RunSummary summary = iterate(q.problem, method<InexactDane>({.learning_rate = 0.01}), 1);
  CHECK(relative_error(summary.last.state.w, expected) < 1e-12);
}

TEST_CASE("AIDE follows the catalyst recursion") {
  const Quadratic quadratic(3);
  const double tau = 0.5;
  const double q = GENERATE(0.0, 0.3);
  at::Tensor w = quadratic.problem.start;
  at::Tensor y = w;
  double z = 0.5;
  for (int t = 0; t < 4; ++t) {
    const at::Tensor next = w - quadratic.local_newton(quadratic.gradient(w) + tau * (w - y), tau);
    double next_z = z;
    for (int k = 0; k < 200; ++k) {  // A fixed point, not the formula under test.
      next_z = std::sqrt((1 - next_z) * z * z + q * next_z);
    }
    y = next + z * (1 - z) / (z * z + next_z) * (next - w);
    w = next;
    z = next_z;
  }
  const AideOptions options{.dane = {.learning_rate = 0.03, .epochs = 100}, .tau = tau, .q = q};
  CHECK(relative_error(iterate(quadratic.problem, method<Aide>(options), 4).last.state.w, w) <
        1e-9);
}

TEST_CASE("synchronous SGD on whole shards is gradient descent") {
  const Quadratic q(4);
  at::Tensor w = q.problem.start;
  for (int t = 0; t < 5; ++t) {
    w = w - 0.1 * q.gradient(w);
  }
  CHECK(relative_error(iterate(q.problem, method<SyncSgd>({0.1, 1}), 5).last.state.w, w) < 1e-12);
}

TEST_CASE("a mini-batch is a fresh fifth of each shard") {
  // With unit rows as features, a weight moves exactly when its row is drawn.
  Dataset data;
  data.train = make_table(at::eye(60, at::kDouble), at::ones({60}));
  const Problem problem = problem_of(data, "least-squares", 3, 0);
  const at::Tensor once = iterate(problem, method<SyncSgd>({1}), 1).last.state.w;
  CHECK(once.view({3, 20}).ne(0).sum(1).equal(at::full({3}, 4, at::kLong)));
  CHECK(once.sum().item<double>() == Approx(1));
  CHECK(iterate(problem, method<SyncSgd>({1}), 60).last.state.w.ne(0).all().item<bool>());
}

TEST_CASE("asynchronous SGD with one worker equals synchronous SGD") {
  const Problem problem = problem_of(random_dataset(50, 4, 3, 0), "softmax", 1, 0.01);
  CHECK(iterate(problem, method<AsyncSgd>(), 9)
            .last.state.w.equal(iterate(problem, method<SyncSgd>(), 9).last.state.w));
}

TEST_CASE("asynchronous SGD applies gradients at the weights that each worker last received") {
  const Quadratic q(4);
  at::Tensor w = q.problem.start;
  std::vector<at::Tensor> held(4, w);
  for (int t = 0; t < 20; ++t) {
    const std::int64_t i = Random(0, Draw::arrival, t).below(4);
    held[i] = w = w - 0.1 * 4 * q.share(i) * q.gradient(held[i], i);
  }
  const RunSummary summary = iterate(q.problem, method<AsyncSgd>({0.1, 1}), 20);
  CHECK(relative_error(summary.last.state.w, w) < 1e-12);
  CHECK(summary.spent.bytes == summary.spent.link_bytes);
}

TEST_CASE("a diverging run ends early and says so") {
  const RunSummary summary = iterate(Quadratic(2).problem, method<SyncSgd>({100}), 1000);
  CHECK(summary.ending.reason == Reason::diverged);
  CHECK(summary.trace.size() < 10);
}

TEST_CASE("L-BFGS converges superlinearly and pays two rounds for each evaluation") {
  const Quadratic q(3);
  const RunSummary summary = iterate(q.problem, method<Lbfgs>(), 10);
  CHECK(relative_error(summary.last.state.w,
                       -at::linalg_solve(q.hessian(), q.gradient(q.problem.start))) < 1e-7);

  const RunSummary curved =
      iterate(problem_of(random_dataset(40, 8, 30, 3), "softplus-least-squares", 2, 0),
              method<Lbfgs>({.memory = 2}), 12);
  std::int64_t evaluations = 1;
  for (std::size_t t = 1; t < curved.trace.size(); ++t) {
    evaluations += 1 - std::ilogb(curved.trace[t].step_size.value_or(0));
  }
  CHECK(curved.last.row.ledger.rounds == 2 * evaluations);
  CHECK(curved.last.state.tensors.size() == 2 + 2 * 2);  // g, p and two pairs.
}

}  // namespace
}  // namespace dingo::testing
