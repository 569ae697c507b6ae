#include <array>
#include <catch2/catch.hpp>
#include <map>

#include "fixtures.h"
#include "tests/support/gpus.h"

namespace dingo::fixtures {
namespace {

using Answers = std::map<std::string, at::Tensor>;

/// Every operation of the interface, at `points[0]` and with the other rows as directions.
Answers ask_everything(Derivatives& derivatives, const at::Tensor& points) {
  Answers answers;
  const auto note = [&](const std::string& name, const Evaluation& evaluation) {
    answers[name + " values"] = evaluation.values;
    answers[name + " gradients"] = evaluation.gradients;
  };
  derivatives.move_to(points[0]);
  note("here", derivatives.here());
  note("along", derivatives.along(points[1], std::array{1.0, 0.25, 0.0}, true));
  answers["values alone"] = derivatives.along(points[1], std::array{0.5}, false).values;
  answers["products"] = derivatives.hessian_products(points.slice(0, 1));
  note("elsewhere", derivatives.evaluate(points[2]));
  answers["batch"] = derivatives.batch_gradient({{22, 0, 7, 7}, {0.5, 0.25, 0.5, 0.25}});
  answers["local"] = derivatives.solve_locally(
      {.given = points.slice(0, 1), .results = 3, .shift = 0.1, .solve = [](LocalProblem& local) {
         local.apply(local.given(0), local.result(0));
         local.gradient_change(LocalProblem::all_rows, local.given(1), local.result(1));
         local.gradient_change(local.rows() - 1, local.given(1), local.result(2));
       }});
  if (const at::Tensor correct = derivatives.count_correct(points[0]); correct.defined()) {
    answers["correct"] = correct.to(at::kDouble);
  }
  return answers;
}

void require_same(const Answers& actual, const Answers& expected, double tolerance) {
  REQUIRE(actual.size() == expected.size());
  for (const auto& [name, tensor] : expected) {
    INFO(name);
    REQUIRE(actual.at(name).scalar_type() == at::kDouble);
    REQUIRE(actual.at(name).sizes() == tensor.sizes());
    REQUIRE(gap(actual.at(name), tensor) <= tolerance);
  }
}

at::Tensor random_points(const Model& model) {
  const at::Tensor w = model.weights();
  return at::randn({3, w.numel()}, w.options()) / 2;
}

Shards moved(Shards shards, at::Device device) {
  shards.features = (shards.features.to(at::kDouble) * shards.scale).to(device);
  shards.scale = 1;
  shards.targets = shards.targets.to(device);
  return shards;
}

/// The model's paths: autograd, and the closed form if it has one.
std::vector<std::unique_ptr<Derivatives>> paths_of(const NamedModel& named, const Shards& shards) {
  std::vector<std::unique_ptr<Derivatives>> paths;
  paths.push_back(autograd_derivatives(named.model, shards, ample_memory));
  if (const auto form = named.model->linear_form()) {
    paths.push_back(tensor_derivatives(*form, shards, named.model->weights().scalar_type()));
  }
  return paths;
}

TEST_CASE("autograd agrees with finite differences") {
  for (const NamedModel& named : all_models()) {
    INFO(named.name);
    const auto derivatives = autograd_derivatives(named.model, shards_for(named), ample_memory);
    const at::Tensor points = random_points(*named.model);
    for (const at::Tensor& w : {points[0], named.model->weights()}) {
      const double h = 1e-5;
      const Evaluation up = derivatives->evaluate(w + h * points[1]);
      const Evaluation down = derivatives->evaluate(w - h * points[1]);
      derivatives->move_to(w);
      CHECK(gap(derivatives->here().gradients.mv(points[1]), (up.values - down.values) / (2 * h)) <
            1e-6);
      CHECK(gap(derivatives->hessian_products(points.slice(0, 1, 2)),
                (up.gradients - down.gradients) / (2 * h)) < 1e-6);
    }
  }
}

TEST_CASE("the closed form agrees with autograd, at zero and at huge logits too") {
  const double size = GENERATE(0.0, 1.0, 1e4);
  const at::ScalarType dtype = GENERATE(at::kDouble, at::kFloat);
  for (const NamedModel& named : linear_models()) {
    INFO(named.name << " with weights of size " << size << " in " << dtype);
    const auto paths = paths_of(named, shards_for(named, dtype));
    const at::Tensor points = random_points(*named.model);
    points[0] *= size;
    const Answers closed = ask_everything(*paths[1], points);
    const Answers reference = ask_everything(*paths[0], points);
    if (size <= 1) {
      require_same(closed, reference, dtype == at::kDouble ? 1e-12 : 1e-4);
    }
    for (const auto& [name, tensor] : reference) {
      INFO(name);
      // Saturated rows have no curvature, so only an absolute error means anything.
      const double tolerance = dtype == at::kDouble ? 1e-9 : 1e-2;
      REQUIRE(at::allclose(closed.at(name), tensor, tolerance, tolerance));
      REQUIRE(tensor.isfinite().all().item<bool>());
    }
  }
}

TEST_CASE("a small memory budget changes nothing but rounding") {
  const std::int64_t budget = GENERATE(1, 8'000, 100'000);
  for (const NamedModel& named : all_models()) {
    INFO(named.name << " within " << budget << " bytes");
    const Shards shards = shards_for(named);
    const at::Tensor points = random_points(*named.model);
    require_same(ask_everything(*autograd_derivatives(named.model, shards, budget), points),
                 ask_everything(*autograd_derivatives(named.model, shards, ample_memory), points),
                 1e-12);
  }
}

TEST_CASE("results are this process's share of the average, by the formulas of least squares") {
  const NamedModel named{"", 3, std::make_shared<LeastSquares>(image_shape(3), LinearOptions{})};
  const Shards shards = shards_for(named);
  const at::Tensor points = random_points(*named.model);
  const at::Tensor x = shards.features.to(at::kDouble) / 255;
  const at::Tensor residual = x.mv(points[0]) - shards.targets;
  const at::Tensor hessian = x.t().mm(x) / 40;
  const auto row_hessian = [&](std::int64_t row) { return at::outer(x[row], x[row]); };
  const at::Tensor last_rows = (11 * row_hessian(10) + 11 * row_hessian(21) + row_hessian(22)) / 40;
  const at::Tensor shift = 0.1 * 23 / 40 * at::eye(15, at::kDouble);

  for (const auto& path : paths_of(named, shards)) {
    const Answers answers = ask_everything(*path, points);
    CHECK(gap(answers.at("here values"), residual.square().sum() / 80) < 1e-13);
    CHECK(gap(answers.at("here gradients"), x.t().mv(residual) / 40) < 1e-13);
    CHECK(gap(answers.at("along values")[1], (residual + x.mv(points[1]) / 4).square().sum() / 80) <
          1e-13);
    CHECK(gap(answers.at("products"), points.slice(0, 1).mm(hessian)) < 1e-13);
    CHECK(gap(answers.at("batch"), 0.5 * residual[22] * x[22] + 0.25 * residual[0] * x[0] +
                                       0.75 * residual[7] * x[7]) < 1e-13);
    CHECK(gap(answers.at("local")[0], (hessian + shift).mv(points[1])) < 1e-13);
    CHECK(gap(answers.at("local")[1], (hessian + shift).mv(points[2])) < 1e-13);
    CHECK(gap(answers.at("local")[2], (last_rows + shift).mv(points[2])) < 1e-13);
    CHECK(!answers.contains("correct"));
    CHECK(path->products() == 3 * 2 + 3);

    const at::Tensor first =
        path->solve_locally({.given = points, .first_only = true, .solve = [](LocalProblem& local) {
                               local.result(0).add_(local.worker() * 100 + local.rows());
                             }});
    CHECK(first.eq(211).all().item<bool>());
  }
}

TEST_CASE("both paths give the CPU's results on CUDA", "[.cuda]") {
  if (testing::lacks_gpus()) {
    return;
  }
  for (const NamedModel& named : all_models()) {
    INFO(named.name);
    const Shards shards = shards_for(named);
    const at::Tensor points = random_points(*named.model);
    const Answers expected = ask_everything(*paths_of(named, shards)[0], points);
    named.model->prepare(at::kDouble, at::kCUDA);
    for (const auto& path : paths_of(named, moved(shards, at::kCUDA))) {
      require_same(ask_everything(*path, points.to(at::kCUDA)), expected, 1e-10);
    }
  }
}

}  // namespace
}  // namespace dingo::fixtures
