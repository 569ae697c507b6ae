#include "dingo/methods/parts/preconditioner.h"

#include <ATen/ATen.h>
#include <ATen/CPUGeneratorImpl.h>

#include <catch2/catch.hpp>

#include "dingo/derivatives/stored_rows.h"
#include "dingo/methods/parts/deflation.h"
#include "dingo/models/linear.h"
#include "tests/support/problems.h"
#include "tests/support/scripted_method.h"

namespace dingo::testing {
namespace {

/// Softmax on features of which five directions are far larger than the rest.
Problem stretched(bool intercept, bool sparse, const std::string& path = "auto") {
  const at::Generator generator = at::detail::createCPUGenerator(0);
  const auto draw = [&](std::int64_t rows, std::int64_t columns) {
    return at::randn({rows, columns}, generator, at::kDouble);
  };
  const at::Tensor x = draw(400, 30) + draw(400, 5).mm(draw(5, 30) * at::arange(1, 6).unsqueeze(1));
  Dataset data;
  data.train =
      make_table(sparse ? x.to_sparse() : x, (x.mm(draw(30, 3)) + 9 * draw(400, 3)).argmax(1));
  return make_problem(
      data,
      [=](const DataShape& shape) {
        return std::make_shared<Softmax>(shape, Softmax::Options{intercept, false});
      },
      {.dtype = at::kDouble, .objective = {.derivatives = path}, .cluster = {.workers = 2}});
}

void on_the_driver(const Problem& problem, const std::function<void(Cluster&, State&)>& body) {
  iterate(problem, scripted([&](Cluster& cluster) -> Script {
            return [&](State& state) {
              body(cluster, state);
              return Step{};
            };
          }),
          1);
}

TEST_CASE("deflation lowers the leading eigenvalues to the next, and so saves CG steps") {
  const bool intercept = GENERATE(false, true);
  const Problem problem = stretched(intercept, GENERATE(false, true));
  at::Tensor x = StoredRows(problem.train, at::kDouble, false).range(0, 200).x;
  x = intercept ? at::column_stack({x, at::ones({200}, at::kDouble)}) : x;
  const at::Tensor gram = x.t().mm(x) / 200;
  on_the_driver(problem, [&](Cluster& cluster, State& state) {
    const LinearShape form = cluster.linear_shape().value_or(LinearShape());
    const at::Tensor u = deflation_basis(cluster, form, 5, 0, gram.options());
    const at::Tensor before = at::linalg_eigvalsh(gram).flip(0);
    const auto after = at::linalg_eigvals(gram - u.t().mm(u).mm(gram)).abs().max().item<double>();
    CHECK(before[4].item<double>() > 5 * before[5].item<double>());
    CHECK(after < 1.5 * before[5].item<double>());

    cluster.move_to(state.w);
    const at::Tensor g = cluster.evaluate().gradient;
    const auto solve = [&](std::int64_t deflation) {
      const at::Tensor v =
          Preconditioner{true, 1e-4, 500, deflation}.solve(cluster, state, g, 1e-8);
      return std::pair(v, cluster.take_tally().steps);
    };
    const auto [plain, many] = solve(0);
    const auto [quick, few] = solve(5);
    CHECK(relative_error(quick, plain) < 1e-5);
    CHECK(3 * few < 2 * many);
  });
}

TEST_CASE("a solve without negligible rows multiplies by the Hessian of the others") {
  const Problem problem = stretched(false, GENERATE(false, true));
  const at::Tensor w = iterate(problem, method_named("lbfgs"), 40).last.state.w;
  const at::Tensor x = StoredRows(problem.train, at::kDouble, false).range(0, 200).x;
  const at::Tensor p =
      at::constant_pad_nd(x.mm(w.view({2, 30}).t()), {0, 1}).softmax(1).slice(1, 0, 2);
  const at::Tensor sizes = (p * (1 - p)).sum(1, true);
  const at::Tensor kept = sizes.ge(0.3 * sizes.mean());
  REQUIRE(kept.sum().item<std::int64_t>() < 150);
  const at::Tensor v = w.cos();
  const at::Tensor z = x.mm(v.view({2, 30}).t());
  const at::Tensor expected =
      (kept * p * (z - (p * z).sum(1, true))).t().mm(x).flatten() / 200 + problem.l2 * v;
  const bool small_basis = GENERATE(false, true);
  on_the_driver(problem, [&](Cluster& cluster, State&) {
    cluster.move_to(w);
    cluster.evaluate();
    const at::Tensor product = cluster.solve_beside_driver(
        {.given = v.unsqueeze(0),
         .solve = [](LocalProblem& local) { local.apply(local.given(0), local.result(0)); },
         .small_basis = small_basis,
         .negligible_curvature = 0.3});
    CHECK(relative_error(product[0], expected) < 1e-12);
  });
}

TEST_CASE("deflated L-BFGS reaches the minimum, with any count, and needs a linear model") {
  const Problem problem = stretched(true, false, GENERATE("auto", "autograd"));
  const Settings settings{
      {"preconditioner", true}, {"deflation", GENERATE(5, 1000)}, {"negligible_curvature", 0.2}};
  CHECK(iterate(problem, method_named("lbfgs", settings), 60).last.row.gradient_norm < 1e-7);
  CHECK_THROWS_WITH(iterate(problem_of(random_dataset(9, 2, 2, 0), "mlp", 1, 0),
                            method_named("lbfgs", settings), 1),
                    Catch::Contains("linear model"));
}

}  // namespace
}  // namespace dingo::testing
