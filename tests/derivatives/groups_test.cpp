#include <ATen/ATen.h>
#include <ATen/Parallel.h>

#include <array>
#include <atomic>
#include <catch2/catch.hpp>
#include <mutex>
#include <set>
#include <thread>

#include "dingo/core/random.h"
#include "dingo/derivatives/stored_rows.h"
#include "dingo/problem/assembly/steps.h"
#include "dingo/solvers/vector_ops.h"
#include "fixtures.h"
#include "tests/support/problems.h"

namespace dingo::fixtures {
namespace {

/// Uses everything that a group offers, including its inner product.
void exercise_group(WorkerGroup& group) {
  const batch::Each<bool> running(group.size(), true);
  const at::Tensor& spare = group.spare(0);
  group.apply(group.given(0), spare, running);
  group.apply(spare, group.result(0), running);
  batch::Numbers factors = batch::dot(spare, group.given(1));
  batch::Each<std::int64_t> last_rows;
  for (std::int64_t i = 0; i < group.size(); ++i) {
    factors[i] += static_cast<double>(group.worker(i));
    last_rows.push_back(group.rows(i) - 1);
  }
  batch::axpby(factors, group.given(1), 1, group.result(0));
  group.gradient_change(last_rows, group.given(1), spare);
  group.gradient_change({}, group.given(0), group.result(1));
  axpby(1, spare, 1, group.result(1));
}

/// Shards of 1 to 9 rows, of which the small ones can work in their rows' span.
Shards ragged_shards(const NamedModel& named, std::int64_t seed) {
  Shards shards = shards_for(named);
  shards.features[1] = shards.features[0];
  shards.offsets = {0, 2};
  for (Random random(seed, Draw::check); shards.rows() < 23;) {
    const std::int64_t rows = 1 + random.below(random.below(3) == 0 ? 9 : 3);
    shards.offsets.push_back(std::min<std::int64_t>(23, shards.rows() + rows));
  }
  return shards;
}

TEST_CASE("groups of any size, in any basis, give what workers give one at a time") {
  std::int64_t seed = 0;
  for (const NamedModel& named : linear_models()) {
    const Shards shards = ragged_shards(named, ++seed);
    const at::Tensor points = at::randn({3, named.model->weights().numel()}, at::kDouble) / 2;
    if (seed % 3 == 0 && named.model->linear_form().value_or(LinearForm{}).outputs == 1) {
      // This vector has no part outside the last worker's rows.
      points[1].fill_(1).slice(0, 0, 15).copy_(shards.features[22].to(at::kDouble) / 255);
    }
    const auto answer = [&](Derivatives& derivatives, bool small_basis, std::int64_t budget) {
      derivatives.move_to(points[0]);
      const std::int64_t before = derivatives.products();
      const at::Tensor sum = derivatives.solve_in_groups(
          {points.slice(0, 1), 2, 0.3, small_basis, 1, exercise_group}, budget);
      CHECK(derivatives.products() - before == 2 * shards.workers());
      return sum;
    };
    const at::Tensor expected =
        answer(*autograd_derivatives(named.model, shards, ample_memory), false, ample_memory);
    const LinearForm form = named.model->linear_form().value_or(LinearForm{});
    for (const auto make : {tensor_derivatives, tuned_derivatives}) {
      const auto derivatives = make(form, shards, at::kDouble);
      for (const bool small_basis : {false, true}) {
        for (const std::int64_t budget : {std::int64_t{1}, std::int64_t{30'000}, ample_memory}) {
          CAPTURE(named.name, make == tuned_derivatives, small_basis, budget);
          CHECK(gap(answer(*derivatives, small_basis, budget), expected) < 1e-10);
        }
      }
    }
  }
}

TEST_CASE("sparse rows, weights and a diagonal give on every path what dense autograd gives") {
  std::vector<NamedModel> models = linear_models();
  models.push_back(
      {"13 classes", 13, std::make_shared<Softmax>(image_shape(13), Softmax::Options{true, true})});
  std::int64_t seed = 0;
  for (const NamedModel& named : models) {
    Shards dense = ragged_shards(named, ++seed);
    dense.features =
        dense.features.to(at::kDouble).div(255).masked_fill(at::rand({23, 15}).lt(0.8), 0);
    dense.scale = 1;
    dense.features[4].zero_();
    if (seed % 2 == 0) {
      dense.weights = at::rand({23}, at::kDouble) * at::arange(23).ge(2);
      for (std::int64_t local = 0; local < dense.workers(); ++local) {
        dense.masses.push_back(
            dense.weights.slice(0, dense.offsets[local], dense.offsets[local + 1])
                .sum()
                .item<double>());
      }
    }
    Shards sparse = dense;
    const at::Tensor csr = dense.features.to_sparse_csr();
    sparse.features = csr_matrix(csr.crow_indices().to(at::kInt), csr.col_indices().to(at::kInt),
                                 csr.values(), 15);
    const at::Tensor points = at::randn({3, named.model->weights().numel()}, at::kDouble) / 2;
    const auto answers = [&](const std::unique_ptr<Derivatives>& derivatives) {
      derivatives->move_to(points[0]);
      const Evaluation trials = derivatives->along(points[1], std::array{1.0, 0.25}, true);
      GroupSolve job{points.slice(0, 1), 2, 0.3, true, 1, exercise_group};
      const at::Tensor small = derivatives->solve_in_groups(job, ample_memory);
      job.small_basis = false;
      job.diagonal = points[0];
      return at::cat({trials.values, trials.gradients.flatten(),
                      derivatives->hessian_products(points).flatten(),
                      derivatives->batch_gradient({{22, 0, 7, 7}, {0.5, 0.25, 0.5, 0.25}}),
                      small.flatten(), derivatives->solve_in_groups(job, 40'000).flatten()});
    };
    const at::Tensor expected = answers(autograd_derivatives(named.model, dense, ample_memory));
    const LinearForm form = named.model->linear_form().value_or(LinearForm{});
    for (const Shards* shards : {&dense, &sparse}) {
      CAPTURE(named.name, shards == &sparse);
      CHECK(gap(answers(tuned_derivatives(form, *shards, at::kDouble)), expected) < 1e-10);
      CHECK(gap(answers(tensor_derivatives(form, *shards, at::kDouble)), expected) < 1e-10);
      CHECK(gap(answers(autograd_derivatives(named.model, *shards, 20'000)), expected) < 1e-10);
    }
  }
}

TEST_CASE("a million sparse features, which go in tiles, give what the tensor path gives") {
  constexpr std::int64_t rows = 2001;
  constexpr std::int64_t entries = 1100;
  at::manual_seed(0);
  const at::Tensor columns =
      at::randint(1000, {rows, entries}, at::kInt) + 1000 * at::arange(entries, at::kInt);
  const Shards shards{
      .features = csr_matrix(at::arange(rows + 1, at::kInt) * entries, columns.flatten(),
                             at::randn({rows * entries}, at::kDouble) / 30, 1000 * entries),
      .shape = {1000 * entries},
      .targets = at::arange(rows) % 2,
      .offsets = {0, 1, 2, rows},
      .total_rows = rows};
  const LinearForm form{LinearForm::Loss::logistic, 1, true};
  const at::Tensor points = at::randn({2, 1000 * entries + 1}, at::kDouble);
  const auto answers = [&](const std::unique_ptr<Derivatives>& derivatives) {
    derivatives->move_to(points[0]);
    const Evaluation trials = derivatives->along(points[1], std::array{1.0, 0.25}, true);
    return std::vector{
        trials.values, trials.gradients, derivatives->hessian_products(points),
        derivatives->batch_gradient({{22, 0}, {0.5, 0.25}}),
        derivatives->solve_in_groups({points, 2, 0, true, 1, exercise_group}, ample_memory)};
  };
  const auto expected = answers(tensor_derivatives(form, shards, at::kDouble));
  const auto actual = answers(tuned_derivatives(form, shards, at::kDouble));
  for (std::size_t k = 0; k < expected.size(); ++k) {
    CHECK(gap(actual[k], expected[k]) < 1e-10);
  }
}

TEST_CASE("steps on a few sparse rows work with just those rows' columns") {
  Dataset data;
  data.train = make_table(at::eye(300, at::kDouble).to_sparse_csr(), at::arange(300) % 2);
  const Problem problem = testing::problem_of(data, "logistic", 1, 0);
  const auto derivatives = problem.derivatives(problem.train);
  derivatives->move_to(problem.start);
  std::int64_t length = 0;
  derivatives->solve_in_groups(
      {.given = at::ones({1, 300}, at::kDouble),
       .small_basis = true,
       .solve = [&](WorkerGroup& group) { length = group.given(0).numel(); },
       .rows_used = [](std::int64_t, std::int64_t) { return std::vector<std::int64_t>{5, 9, 5}; }},
      ample_memory);
  CHECK(length == 2 + 1);
}

TEST_CASE("the tensor path sizes its groups by the budget, and uneven shards share one") {
  const Problem problem =
      testing::problem_of(testing::random_dataset(103, 60, 3, 0), "softmax", 25, 0, "tensor");
  const auto groups = [&](bool small_basis, std::int64_t budget) {
    const auto derivatives = problem.derivatives(problem.train);
    derivatives->move_to(problem.start);
    std::vector<std::vector<std::int64_t>> shapes;
    derivatives->solve_in_groups(
        {.given = at::ones_like(problem.start).unsqueeze(0),
         .small_basis = small_basis,
         .solve = [&](WorkerGroup& group) { shapes.push_back(group.given(0).sizes().vec()); }},
        budget);
    return shapes;
  };
  CHECK(groups(false, ample_memory) == decltype(groups(false, 0))(1, {25, 120}));
  CHECK(groups(true, ample_memory) == decltype(groups(false, 0))(1, {25, 2 * 5 + 1}));
  CHECK(groups(false, 1).size() == 25);
  const auto some = groups(false, 300'000);
  CHECK(some[0][0] > 1);
  CHECK(some[0][0] * 120 * 8 * 12 < 300'000);
}

TEST_CASE("autograd solves small shards on several threads, and the model on one at a time") {
  const int threads = at::get_num_threads();
  std::atomic<int> inside = 0;
  std::atomic<bool> overlapped = false;
  const auto loss = [&](Improvised& m, const at::Tensor& x, const at::Tensor& y) {
    overlapped = ++inside > 1 || overlapped;
    const at::Tensor result = (x.mv(m.a).tanh() * m.b - y).square();
    --inside;
    return result;
  };
  const NamedModel named{"", 3, std::make_shared<Improvised>(loss)};
  const Shards shards = ragged_shards(named, 1);
  const at::Tensor points = at::randn({3, 16}, at::kDouble);
  std::mutex mutex;
  std::set<std::thread::id> seen;
  const auto answer = [&](int count) {
    at::set_num_threads(count);
    const auto derivatives = autograd_derivatives(named.model, shards, ample_memory);
    derivatives->move_to(points[0]);
    const auto solve = [&](WorkerGroup& group) {
      exercise_group(group);
      const std::scoped_lock lock(mutex);
      seen.insert(std::this_thread::get_id());
    };
    return derivatives->solve_in_groups({points.slice(0, 1), 2, 0.3, false, 1, solve},
                                        ample_memory);
  };
  const at::Tensor serial = answer(1);
  const at::Tensor parallel = answer(3);
  CHECK(seen.size() == 3);
  CHECK(!overlapped);
  CHECK(gap(parallel, serial) < 1e-14);
  CHECK(answer(3).equal(parallel));
  at::set_num_threads(threads);
}

TEST_CASE("cuDNN is avoided only for a model that it cannot differentiate twice") {
  const bool recurrent = GENERATE(false, true);
  bool used_cudnn = false;
  const auto loss = [&](Improvised& m, const at::Tensor& x, const at::Tensor& /*y*/) {
    used_cudnn = at::globalContext().userEnabledCuDNN();
    // igamma has no derivative by its first argument.
    return recurrent && used_cudnn ? at::igamma(x.mv(m.a).exp(), m.b.exp()) : x.mv(m.a).exp();
  };
  const NamedModel named{"", 3, std::make_shared<Improvised>(loss)};
  autograd_derivatives(named.model, shards_for(named), ample_memory)
      ->evaluate(named.model->weights());
  CHECK(used_cudnn == !recurrent);
  CHECK(at::globalContext().userEnabledCuDNN());
}

TEST_CASE("images stay bytes where that saves memory, and a full device is refused") {
  const NamedModel named = linear_models()[0];
  const auto settled = [&](double budget_mb, std::optional<double> free_bytes) {
    Problem problem;
    problem.model = named.model;
    problem.options.objective = {.derivatives = "tensor", .memory_budget_mb = budget_mb};
    problem.train = {.features = at::ones({4000, 1000}, at::kByte),
                     .scale = 0.5,
                     .shape = {1000},
                     .targets = at::zeros({4000}, at::kLong),
                     .offsets = {0, 1000, 2000, 3000, 4000}};
    settle_rows(problem, free_bytes);
    return problem;
  };
  CHECK(settled(2048, {}).train.features.equal(at::full({4000, 1000}, 0.5F)));
  CHECK(settled(8, {}).train.features.scalar_type() == at::kByte);
  const Problem tight = settled(2048, 12e6);
  CHECK(tight.train.features.scalar_type() == at::kByte);
  CHECK(tight.options.objective.memory_budget_mb == 4);
  CHECK_THROWS_WITH(settled(2048, 5e6),
                    Catch::Contains("need 8 MB") && Catch::Contains("5 MB free"));
}

}  // namespace
}  // namespace dingo::fixtures
