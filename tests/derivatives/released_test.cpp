// The released interfaces that the library itself no longer uses.

#include <ATen/ATen.h>

#include <catch2/catch.hpp>

#include "dingo/derivatives/block_loss.h"
#include "dingo/derivatives/chunked_loss.h"
#include "dingo/derivatives/model_call.h"
#include "dingo/derivatives/tuned/row_space.h"
#include "dingo/derivatives/tuned/shard_problem.h"
#include "fixtures.h"

namespace dingo::fixtures {
namespace {

TEST_CASE("a shard's problem and its row space give the Hessian of least squares") {
  at::manual_seed(0);
  const at::Tensor x = at::randn({5, 40}, at::kDouble);
  const at::Tensor v = at::randn({1, 40}, at::kDouble);
  const at::Tensor expected = x.t().mv(x.mv(v[0])) / 5 + 0.5 * v[0];
  const LinearForm form;
  const tuned::RowCache<double> cache(1, 5);
  std::fill_n(cache.curvature.data(), 5, 1);
  const tuned::Buffer<double> targets(5);
  const tuned::ShardView<double> shard{
      {.data = x.const_data_ptr(), .features = 40, .outputs = 1}, &cache, targets.data(), 0, 5};

  tuned::ShardProblem<double> problem(form, 0.5);
  const std::vector<at::Tensor> given = v.unbind();
  problem.assign(shard, given, 2);
  problem.apply(problem.given(0), problem.result(0));
  problem.gradient_change(LocalProblem::all_rows, problem.given(0), problem.result(1));
  CHECK(gap(problem.result(0), expected) < 1e-13);
  CHECK(gap(problem.result(1), expected) < 1e-13);

  const LocalSolve job{.given = v, .shift = 0.5, .solve = [](LocalProblem& local) {
                         local.apply(local.given(0), local.result(0));
                       }};
  tuned::RowSpaceSolver<double> solver(form, job);
  tuned::Lane<double> lane(shard.x, 1, 0);
  const auto factors = tuned::factor_gram(x, shard.x, at::kDouble);
  REQUIRE((factors && solver.solve(shard, *factors, 1, lane)));
  solver.finish(lane);
  lane.flush();
  CHECK(gap(at::from_blob(lane.total(0), {40}, at::kDouble), expected) < 1e-12);
  CHECK(solver.products() == 1);
}

}  // namespace
}  // namespace dingo::fixtures
