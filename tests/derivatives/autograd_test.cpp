#include <algorithm>
#include <catch2/catch.hpp>

#include "dingo/core/error.h"
#include "fixtures.h"

namespace dingo::fixtures {
namespace {

using at::Tensor;

struct Subject {
  explicit Subject(Improvised::Loss loss, std::int64_t budget = ample_memory)
      : model(std::make_shared<Improvised>(std::move(loss))),
        shards(shards_for({"", 3, model})),
        derivatives(autograd_derivatives(model, shards, budget)),
        w(at::randn({16}, at::kDouble)),
        v(at::randn({1, 16}, at::kDouble)) {
    derivatives->move_to(w);
  }

  std::shared_ptr<Improvised> model;
  Shards shards;
  std::unique_ptr<Derivatives> derivatives;
  Tensor w;
  Tensor v;
};

Tensor wavy_loss(Improvised& m, const Tensor& x, const Tensor& y) {
  return (x.mv(m.a.sin()) * m.b - y).square();
}

TEST_CASE("a linear, unused or constant part has a zero Hessian block") {
  const Subject linear([](Improvised& m, const Tensor& x, const Tensor&) { return x.mv(m.a); });
  CHECK(linear.derivatives->hessian_products(linear.v).eq(0).all().item<bool>());
  CHECK(linear.derivatives->here().gradients[0][15].item<double>() == 0);

  const Subject mixed(
      [](Improvised& m, const Tensor& x, const Tensor&) { return x.mv(m.a) + m.b.square(); });
  const Tensor expected = at::zeros_like(mixed.v);
  expected[0][15] = 2.0 * 23 / 40 * mixed.v[0][15];
  CHECK(gap(mixed.derivatives->hessian_products(mixed.v), expected) < 1e-14);

  const Subject constant([](Improvised&, const Tensor&, const Tensor& y) { return y; });
  CHECK(constant.derivatives->here().gradients.eq(0).all().item<bool>());
  CHECK(constant.derivatives->hessian_products(constant.v).eq(0).all().item<bool>());
}

TEST_CASE("a frozen parameter is not a weight, and a tied one counts once") {
  const auto model = std::make_shared<Improvised>(wavy_loss);
  model->b.requires_grad_(false).fill_(2);
  model->register_parameter("tied", model->a);
  const Shards shards = shards_for({"", 3, model});
  REQUIRE(model->weights().numel() == 15);
  const Evaluation start =
      autograd_derivatives(model, shards, ample_memory)->evaluate(model->weights());
  const Tensor x = shards.features.to(at::kDouble) / 255;
  CHECK(gap(start.gradients, -4 * x.t().mv(shards.targets) / 40) < 1e-14);
}

TEST_CASE("a model may give its mean loss, but no other shape") {
  const Subject rows(wavy_loss);
  const Subject mean(
      [](Improvised& m, const Tensor& x, const Tensor& y) { return wavy_loss(m, x, y).mean(); });
  CHECK(gap(mean.derivatives->here().values, rows.derivatives->here().values) < 1e-14);
  const Batch batch{{1, 2, 20}, {0.1, 0.3, 0.1}};
  CHECK(gap(mean.derivatives->batch_gradient(batch), rows.derivatives->batch_gradient(batch)) <
        1e-14);
  CHECK_THROWS_WITH(Subject([](Improvised& m, const Tensor& x, const Tensor& y) {
                      return x.mv(m.a).unsqueeze(1) - y;
                    }),
                    Catch::Contains("shape [4, 4] for 4 rows"));
}

TEST_CASE("the graph is built once for each point, and other points do not disturb it") {
  int calls = 0;
  const Subject subject([&](Improvised& m, const Tensor& x, const Tensor& y) {
    ++calls;
    return wavy_loss(m, x, y);
  });
  Derivatives& derivatives = *subject.derivatives;
  const at::NoGradGuard callers_may_turn_autograd_off;
  const Tensor first = derivatives.hessian_products(subject.v);
  derivatives.evaluate(2 * subject.w);
  calls = 0;
  CHECK(derivatives.hessian_products(subject.v).equal(first));
  CHECK(calls == 0);

  const LocalSolve job{.given = subject.v, .solve = [](LocalProblem& local) {
                         local.apply(local.given(0), local.result(0));
                       }};
  CHECK(gap(derivatives.solve_locally(job), first) < 1e-14);
  derivatives.solve_locally(job);
  CHECK(calls == 3);

  derivatives.move_to(2 * subject.w);
  CHECK(gap(derivatives.hessian_products(subject.v), first) > 0.1);
  CHECK(subject.model->weights().eq(0).all().item<bool>());
}

TEST_CASE("kept graphs stay within the budget and are freed on moving") {
  constexpr std::int64_t width = 10'000;
  std::vector<c10::weak_intrusive_ptr<c10::StorageImpl>> activations;
  const Subject subject(
      [&](Improvised& m, const Tensor& x, const Tensor&) {
        const Tensor wide = x.mv(m.a).unsqueeze(1).repeat({1, width}).tanh();
        activations.push_back(wide.storage().getWeakStorageImpl());
        return wide.mean(1);
      },
      GENERATE(4'000'000, 1'000'000));
  const auto alive = [&] {
    return std::ranges::count_if(activations, [](const auto& kept) { return !kept.expired(); });
  };
  activations.clear();
  subject.derivatives->hessian_products(subject.v);
  CHECK(alive() > 0);
  CHECK(alive() < std::ssize(activations));
  subject.derivatives->move_to(subject.w);
  CHECK(alive() == 0);
}

TEST_CASE("a process without rows contributes zeros") {
  const NamedModel named = linear_models().front();
  Shards shards = shards_for(named);
  shards.features = shards.features.slice(0, 0, 0);
  shards.targets = shards.targets.slice(0, 0, 0);
  shards.offsets = {0, 0};
  const auto derivatives = autograd_derivatives(named.model, shards, ample_memory);
  CHECK(derivatives->evaluate(named.model->weights()).values.item<double>() == 0);
  CHECK(derivatives->count_correct(named.model->weights()).item<std::int64_t>() == 0);
}

}  // namespace
}  // namespace dingo::fixtures
