#include "dingo/methods/parts/trust.h"

#include <ATen/ATen.h>

#include <catch2/catch.hpp>
#include <cmath>

namespace dingo::testing {
namespace {

at::Tensor one_weight(double value) {
  return at::full({1}, value, at::kDouble);
}

TEST_CASE("the trust loop damps until the objective confirms a step, and stops at rounding") {
  const auto kind = GENERATE(TrustLoop::Damping::cubic, TrustLoop::Damping::quadratic);
  const double wall = GENERATE(0.01, 0.0);  // Beyond it f overflows.
  State state{
      .w = one_weight(0), .tensors = {}, .numbers = {{"f", 1}, {"lambda", 1}, {"sigma", 1}}};
  std::vector<double> tried;
  const bool found =
      TrustLoop(state, one_weight(-1), Rounding(state.w, 1))
          .find_step(
              kind,
              [](double damping, bool) {
                return Proposal{one_weight(1 / damping), one_weight(1 / damping), 1 / damping,
                                1 / damping};
              },
              [&](const Proposal& step) {
                return Finding{tried.emplace_back(step.length) > wall ? INFINITY : 1 - step.fall};
              });
  CHECK(found == (wall > 0));
  CHECK(tried.end()[-2] > wall);
  CHECK(tried.back() > 1e-16);
  CHECK(tried.size() < 12);
}

TEST_CASE("where rounding hides the fall, only a few steps pass without a new least gradient") {
  State state{.w = one_weight(0), .tensors = {}, .numbers = {{"f", 1}}};
  TrustLoop::begin_cubic(state, 0, 1e-9);
  const TrustLoop trust(state, one_weight(-1e-9), Rounding(state.w, 1));
  const Proposal step{one_weight(1e-9), one_weight(1e-9), 1e-18};
  const auto passes = [&](double gradient) {
    return trust.accepts(step, {1, one_weight(gradient)}, 0.1);
  };
  CHECK(!passes(3e-9));  // The slopes say that f rose.
  CHECK((passes(-2e-9) && passes(-2e-9) && passes(-2e-9)));
  CHECK(!passes(-2e-9));
  CHECK((passes(-5e-10) && passes(-2e-9)));
}

}  // namespace
}  // namespace dingo::testing
