#include <ATen/ATen.h>

#include <catch2/catch.hpp>
#include <cmath>

#include "dingo/library/fit.h"
#include "dingo/problem/box_step.h"
#include "tests/support/problems.h"

namespace dingo::testing {
namespace {

TEST_CASE("a step within a box is a fixed point of the proximal map, for each form of the model") {
  at::manual_seed(GENERATE(range(0, 30)));
  const std::int64_t d = 12;
  const auto draw = [&] { return at::randn({d}, at::kDouble); };
  const at::Tensor lower = (-draw().abs()).masked_fill(draw() > 0, -INFINITY);
  const at::Tensor upper = draw().relu().masked_fill(draw() > 0, INFINITY);
  const at::Tensor l1 = draw().relu();
  const Box box(lower, upper, l1);
  const at::Tensor w = box.project(draw() * draw().gt(0));
  const at::Tensor g = 3 * draw();
  const at::Tensor shift = 0.01 + draw().square() / 100;
  for (const std::int64_t rows : {5, 12}) {
    const at::Tensor f = at::randn({rows, d}, at::kDouble);
    const at::Tensor b = f.t().mm(f) + shift.diag();
    for (const auto& model : {factor_quadratic(f, shift), matrix_quadratic(f.t().mm(f), shift)}) {
      const BoxStep step = box_step(*model, box, w, g).value_or(BoxStep{w, w});
      const at::Tensor p = step.point - w;
      const at::Tensor moved = step.point - g - b.mv(p);
      const at::Tensor proximal = (moved.sign() * (moved.abs() - l1).relu()).clamp(lower, upper);
      CHECK(at::allclose(proximal, step.point, 0, 1e-8));
      CHECK(proximal.eq(0).equal(step.point.eq(0)));
      CHECK(step.fall ==
            Approx(box.value(w) - box.value(step.point) - (g + b.mv(p) / 2).dot(p).item<double>()));
    }
  }
}

TEST_CASE("fit takes terms and bounds, and gives standard errors") {
  const at::Tensor x = at::linspace(0, 1, 20, at::kDouble);
  const at::Tensor y = 1 + 2 * x + (40 * x).sin() / 10;
  const at::Tensor w = at::zeros({2}, at::kDouble).requires_grad_();
  const Term line =
      squares_term([&](const auto& rows) { return w[0] + w[1] * rows[0] - rows[1]; }, {x, y});
  const at::Tensor design = at::stack({at::ones_like(x), x}, 1);
  const at::Tensor inverse = design.t().mm(design).inverse();
  const at::Tensor best = inverse.mv(design.t().mv(y));

  const Fit plain = fit({w}, {line});
  CHECK(plain.ending.reason == Reason::precision);
  CHECK(relative_error(w.detach(), best) < 1e-10);
  const at::Tensor variance = (design.mv(best) - y).square().sum() / 18;
  CHECK(relative_error(plain.standard_errors().values, (variance * inverse.diagonal()).sqrt()) <
        1e-8);

  FitOptions options;
  options.objective.bounds = {{.upper = at::tensor({9.0, 1.5}), .parameter = "0"}};
  options.cluster.workers = 3;
  const Fit held = fit({w}, {line, whole_term([&] { return w[0].exp(); }, 0.1)}, options);
  CHECK(w[1].item<double>() == 1.5);
  CHECK((2 * (w[0] + 1.5 * x - y).mean() + 0.1 * w[0].exp()).item<double>() ==
        Approx(0).margin(1e-9));
  CHECK(held.last.row.own.at(1).first == "term_whole");
  options.method = method_named("dingo");
  CHECK_THROWS_WITH(fit({w}, {line}, options), Catch::Contains("cannot keep to bounds"));
}

}  // namespace
}  // namespace dingo::testing
