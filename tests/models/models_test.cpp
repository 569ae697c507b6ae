#include <ATen/ATen.h>
#include <torch/csrc/autograd/autograd.h>

#include <catch2/catch.hpp>
#include <cmath>
#include <numbers>

#include "dingo/models/gaussian_mixture.h"
#include "dingo/models/linear.h"
#include "dingo/models/losses.h"
#include "dingo/models/networks.h"

namespace dingo {
namespace {

using Catch::Contains;

double loss_of_row(Model&& model, const std::vector<double>& w, const std::vector<double>& x,
                   double label) {
  model.prepare(at::kDouble, at::kCPU);
  model.set_weights(at::tensor(w));
  const at::Tensor y =
      at::full({1}, label, model.targets() == Targets::classes ? at::kLong : at::kDouble);
  return model.batch_loss(at::tensor(x).unsqueeze(0), y).item<double>();
}

TEST_CASE("each loss is the documented formula") {
  const double e = std::numbers::e;
  CHECK(loss_of_row(Softmax({{2}, 3}, {}), {1, 0, 0, 1}, {1, 2}, 2) ==
        Approx(std::log(e + e * e + 1)));
  CHECK(loss_of_row(Softmax({{1}, 2}, {true, true}), {1, 2, 0, -3}, {1}, 0) ==
        Approx(std::log(e + 1 / e) - 1));
  CHECK(loss_of_row(Logistic({{1}, 2}, {true}), {2, -1}, {1}, 1) == Approx(std::log(1 + 1 / e)));
  CHECK(loss_of_row(LeastSquares({{2}, 0}, {}), {1, 2}, {3, 4}, 8) == Approx(4.5));
  CHECK(loss_of_row(SoftplusLeastSquares({{1}, 0}, {}), {1}, {1}, 3) ==
        Approx(std::pow(std::log(1 + e) - 3, 2)));

  const auto density = [](double x, double mean, double variance) {
    return std::exp(-std::pow(x - mean, 2) / (2 * variance)) /
           std::sqrt(2 * std::numbers::pi * variance);
  };
  CHECK(loss_of_row(GaussianMixture({{1}, 0}, {"diagonal"}), {std::log(3), -1, 2, 0, std::log(4)},
                    {0.5}, 0) ==
        Approx(-std::log(0.75 * density(0.5, -1, 1) + 0.25 * density(0.5, 2, 4))));
}

TEST_CASE("softplus and its two derivatives keep their relative accuracy at any logit") {
  const double value = GENERATE(-1e4, -60.0, -1.0, 0.0, 1e-30, 19.0, 25.0, 60.0, 1e4);
  const at::ScalarType dtype = GENERATE(at::kFloat, at::kDouble);
  const at::Tensor z = at::full({}, value, dtype).requires_grad_();
  const at::Tensor f = stable_softplus(z);
  const at::Tensor slope = torch::autograd::grad({f}, {z}, {}, true, true)[0];
  const at::Tensor curvature = torch::autograd::grad({slope}, {z})[0];

  const double small = std::exp(-std::abs(value));
  const auto near = [&](double expected) {
    return Approx(expected).epsilon(dtype == at::kFloat ? 1e-5 : 1e-14);
  };
  INFO(value << " in " << dtype);
  CHECK(f.item<double>() == near(std::max(value, 0.0) + std::log1p(small)));
  CHECK(slope.item<double>() == near((value > 0 ? 1 : small) / (1 + small)));
  CHECK(curvature.item<double>() == near(small / std::pow(1 + small, 2)));
}

TEST_CASE("linear models start at zero, and networks from the seed") {
  CHECK(Softmax({{1, 4, 4}, 10}, {}).weights().equal(at::zeros({16 * 9})));
  const auto start = [](int seed) {
    at::manual_seed(seed);
    return Perceptron({{6}, 3}, {.hidden = {5}}).weights();
  };
  CHECK(start(1).numel() == 6 * 5 + 5 + 5 * 3 + 3);
  CHECK(start(1).equal(start(1)));
  CHECK(!start(1).equal(start(2)));
}

TEST_CASE("the convolutional network takes images of any size, with or without channels") {
  for (const std::vector<std::int64_t>& shape :
       {std::vector<std::int64_t>{3, 32, 32}, {1, 7, 1}, {9, 4}}) {
    std::vector<std::int64_t> batch{2};
    batch.insert(batch.end(), shape.begin(), shape.end());
    CHECK(Convolutional({shape, 5}, {}).forward(at::ones(batch)).sizes().equals({2, 5}));
  }
}

TEST_CASE("preparing a model keeps its integer buffers") {
  Logistic model({{2}, 2}, {});
  const at::Tensor indices = model.register_buffer("indices", at::arange(2));
  const at::Tensor mean = model.register_buffer("mean", at::zeros({2}));
  model.prepare(at::kDouble, at::kCPU);
  CHECK(indices.scalar_type() == at::kLong);
  CHECK(mean.scalar_type() == at::kDouble);
  CHECK(!model.is_training());
}

TEST_CASE("a model that does not fit the data says why") {
  CHECK_THROWS_WITH(Softmax({{2}, 1}, {}), Contains("only one"));
  CHECK_THROWS_WITH(Perceptron({{2}, 0}, {}), Contains("no labels"));
  CHECK_THROWS_WITH(Logistic({{2}, 3}, {}), Contains("exactly two") && Contains("softmax"));
  CHECK_THROWS_WITH(Convolutional({{13}, 2}, {}), Contains("needs images") && Contains("[13]"));
  CHECK_THROWS_WITH(Perceptron({{784}, 2}, {.hidden = {100'000'000}}), Contains("the limit is"));
  CHECK_THROWS_WITH(Perceptron({{2}, 2}, {.activation = "step"}), Contains("activation"));
  CHECK_THROWS_WITH(Logistic({{2}, 2}, {}).set_weights(at::zeros({3})), Contains("has 2 weights"));
}

}  // namespace
}  // namespace dingo
