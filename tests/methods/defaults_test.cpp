#include "dingo/run/defaults.h"

#include <ATen/ATen.h>

#include <catch2/catch.hpp>

#include "dingo/dingo.h"
#include "dingo/methods/auto.h"

namespace dingo::testing {
namespace {

TEST_CASE("what a call gives decides its method and its aim") {
  const auto chosen = [](const Call& call) {
    const Defaults usual = defaults_for(call);
    return text(usual.method, " ", usual.aim, usual.worker_per_rank ? " alone" : "");
  };
  CHECK(chosen({}) == "auto seconds alone");
  CHECK(chosen({.workers = true}) == "subspace-newton rounds");
  CHECK(chosen({.stop = {.rounds = 9}}) == "subspace-newton rounds");
  CHECK(chosen({.stop = {.seconds = 9}}) == "auto seconds alone");
  CHECK(chosen({.options = true}) == "subspace-newton seconds");
  CHECK(chosen({.workers = true, .box = true}) == "auto rounds");
  CHECK(chosen({.terms = true, .stop = {.iterations = 9}}) == "auto seconds alone");
  CHECK(chosen({.terms = true, .workers = true, .aim = "seconds"}) == "auto seconds");
  CHECK(chosen({.method = "giant"}) == "giant seconds");
}

TEST_CASE("fit chooses as it does in Python, and eight workers count like any other number") {
  const std::int64_t workers = GENERATE(1, 7, 8);
  const at::Tensor t = at::linspace(0, 1, 20, at::kDouble);
  const at::Tensor w = at::ones({1}, at::kDouble).requires_grad_();
  const auto misfit = [&](const auto& rows) { return (w * rows[0]).exp() - 2; };
  const Fit result = fit({w}, {squares_term(misfit, {t})},
                         {.cluster = {.workers = workers}, .stop = {.iterations = 2}});
  CHECK(Auto::chosen(result.last.state) == (workers == 1 ? "gauss-newton" : "subspace-newton"));
}

}  // namespace
}  // namespace dingo::testing
