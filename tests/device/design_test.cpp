#include "dingo/derivatives/tensor/design.h"

#include <ATen/ATen.h>
#include <ATen/record_function.h>

#include <catch2/catch.hpp>
#include <string_view>

#include "dingo/derivatives/stored_rows.h"
#include "tests/device/scenarios.h"
#include "tests/support/problems.h"

namespace dingo::testing {
namespace {

thread_local int transposes = 0;

/// Our way to transpose a sparse matrix and LibTorch's both end by compressing its indices.
int transposes_in(const std::function<void()>& body) {
  const auto handle = at::addThreadLocalCallback(at::RecordFunctionCallback(
      [](const at::RecordFunction& call) -> std::unique_ptr<at::ObserverContext> {
        const std::string_view name = call.name();
        transposes += name == "aten::_convert_indices_from_coo_to_csr" ? 1 : 0;
        return nullptr;
      }));
  transposes = 0;
  body();
  at::removeCallback(handle);
  return transposes;
}

TEST_CASE("a sparse design combines its rows as the dense one does") {
  at::manual_seed(0);
  // With more entries than columns, with fewer, and with none.
  const auto [rows, columns] = GENERATE(table<int, int>({{50, 9}, {3, 400}, {1, 6}}));
  const at::Tensor x = thinned(at::randn({rows, columns}, at::kDouble));
  const at::Tensor factors = at::randn({GENERATE(1, 4), rows}, at::kDouble);
  CHECK(at::allclose(tensor::Design(x).combine_rows(factors), factors.mm(x.to_dense())));
}

TEST_CASE("chunks that have the same entries but not the same rows keep designs of their own") {
  const at::Tensor all =
      csr_matrix(at::tensor({0, 0, 1, 1}), at::tensor({1}), at::tensor({5.0}), 2);
  const StoredRows stored({all, at::zeros({3})}, 1, at::kDouble, true);
  tensor::KeptDesigns designs(all, 1 << 20);
  const at::Tensor factors = at::tensor({1.0, 2.0}).unsqueeze(0);
  CHECK(designs.of(stored.range(0, 2)).combine_rows(factors).sum().item<double>() == 10);
  CHECK(designs.of(stored.range(1, 2)).combine_rows(factors).sum().item<double>() == 5);
}

TEST_CASE("sparse rows are transposed once, not for each product") {
  Dataset data;
  data.train = make_table(thinned(at::randn({200, 60}, at::kDouble)), at::arange(200) % 3);
  Problem problem = problem_of(data, "softmax", 4, 1e-3, "tensor");
  const auto count = [&](const std::string& name, const Settings& settings, int iterations) {
    return transposes_in([&] { iterate(problem, method_named(name, settings), iterations); });
  };
  const auto solving = [&](const std::string& name, int steps) {
    return count(name, {{"solver.iterations", steps}, {"solver.tolerance", 0}}, 1);
  };
  const at::Tensor& x = problem.train.features;
  REQUIRE(transposes_in([&] { at::ones({1, 200}, at::kDouble).mm(x); }) > 0);
  CHECK(solving("giant", 9) == solving("giant", 2));
  CHECK(solving("disco", 9) == solving("disco", 2));
  CHECK(count("lbfgs", {}, 9) == count("lbfgs", {}, 2));

  // What does not fit the budget is not kept.
  problem.options.objective.memory_budget_mb = 1e-3;
  CHECK(count("lbfgs", {}, 9) > count("lbfgs", {}, 2));
}

}  // namespace
}  // namespace dingo::testing
