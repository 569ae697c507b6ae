#pragma once

#include <ATen/ATen.h>

#include <functional>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "dingo/derivatives/derivatives.h"
#include "dingo/models/gaussian_mixture.h"
#include "dingo/models/linear.h"
#include "dingo/models/networks.h"

namespace dingo::fixtures {

constexpr std::int64_t ample_memory = std::int64_t{1} << 30;

/// Rows are 1 x 3 x 5 images.
inline DataShape image_shape(std::int64_t classes) {
  return {{1, 3, 5}, classes};
}

struct NamedModel {
  std::string name;
  std::int64_t classes;
  std::shared_ptr<Model> model;
};

inline std::vector<NamedModel> linear_models() {
  std::vector<NamedModel> all;
  for (const bool intercept : {false, true}) {
    const std::string suffix = intercept ? " with an intercept" : "";
    const auto add = [&](const char* name, std::int64_t classes, auto model) {
      all.push_back({name + suffix, classes, std::make_shared<decltype(model)>(std::move(model))});
    };
    add("pinned softmax", 4, Softmax(image_shape(4), {intercept, false}));
    add("two-class softmax", 2, Softmax(image_shape(2), {intercept, false}));
    add("full softmax", 4, Softmax(image_shape(4), {intercept, true}));
    add("logistic", 2, Logistic(image_shape(2), {intercept}));
    add("least squares", 3, LeastSquares(image_shape(3), {intercept}));
    add("softplus least squares", 3, SoftplusLeastSquares(image_shape(3), {intercept}));
  }
  return all;
}

inline std::vector<NamedModel> all_models() {
  at::manual_seed(0);
  std::vector<NamedModel> all = linear_models();
  const DataShape shape = image_shape(3);
  for (const std::string activation : {"tanh", "sigmoid", "softplus", "gelu"}) {
    all.push_back({"mlp with " + activation, 3,
                   std::make_shared<Perceptron>(shape, Perceptron::Options{{4, 3}, activation})});
  }
  all.push_back({"cnn", 3, std::make_shared<Convolutional>(shape, Convolutional::Options{{2, 3}})});
  for (const std::string covariance : {"identity", "diagonal"}) {
    all.push_back({"mixture with " + covariance, 3,
                   std::make_shared<GaussianMixture>(shape, GaussianMixture::Options{covariance})});
  }
  return all;
}

/// Workers 2 to 4 of a larger cluster, with uneven shards of byte images. Prepares the model too.
inline Shards shards_for(const NamedModel& named, at::ScalarType dtype = at::kDouble) {
  at::manual_seed(1);
  named.model->prepare(dtype, at::kCPU);
  const at::Tensor labels = at::randint(named.classes, {23}, at::kLong);
  return {.features = at::randint(256, {23, 15}, at::kByte),
          .scale = 1.0 / 255,
          .shape = {1, 3, 5},
          .targets = named.model->targets() == Targets::classes ? labels : labels.to(dtype),
          .offsets = {0, 11, 22, 23},
          .first_worker = 2,
          .total_rows = 40};
}

/// A model of two parameters, `a` and `b`, whose loss is given as a function.
class Improvised : public Model {
 public:
  using Loss = std::function<at::Tensor(Improvised&, const at::Tensor& x, const at::Tensor& y)>;

  explicit Improvised(Loss loss)
      : a(register_parameter("a", at::zeros({15}))),
        b(register_parameter("b", at::zeros({1}))),
        loss_(std::move(loss)) {}

  at::Tensor forward(const at::Tensor& x) override { return x.flatten(1); }
  at::Tensor loss(const at::Tensor& x, const at::Tensor& y) override { return loss_(*this, x, y); }
  Targets targets() const override { return Targets::numbers; }

  at::Tensor a;
  at::Tensor b;

 private:
  Loss loss_;
};

inline double gap(const at::Tensor& actual, const at::Tensor& expected) {
  return ((actual.cpu() - expected).norm() / (expected.norm() + 1e-300)).item<double>();
}

}  // namespace dingo::fixtures
