#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include "dingo/models/model.h"

namespace dingo {

/// Layers with an activation between them, and cross-entropy on the last one's output. The
/// parameters have the order, shapes and initial distribution of PyTorch's Linear and Conv2d.
class Network : public Model {
 public:
  at::Tensor forward(const at::Tensor& x) override;
  at::Tensor loss(const at::Tensor& output, const at::Tensor& targets) override;

 protected:
  explicit Network(const std::string& activation);
  /// Flattens each row first.
  void add_linear(std::int64_t inputs, std::int64_t outputs);
  /// With stride 2 and padding 1, so that it halves each side, rounding up.
  void add_convolution(std::int64_t inputs, std::int64_t outputs);

 private:
  struct Layer {
    at::Tensor weight;
    at::Tensor bias;
  };
  void add_layer(const std::vector<std::int64_t>& shape);

  std::function<at::Tensor(const at::Tensor&)> activation_;
  std::vector<Layer> layers_;
};

class Perceptron : public Network {
 public:
  struct Options {
    std::vector<std::int64_t> hidden{32};
    std::string activation = "tanh";

    void describe(OptionVisitor& visitor);
  };

  Perceptron(const DataShape& shape, const Options& options);
};

/// Strided 3 x 3 convolutions, which unlike max pooling are smooth, and one linear layer.
class Convolutional : public Network {
 public:
  struct Options {
    std::vector<std::int64_t> channels{8, 16};
    std::string activation = "tanh";

    void describe(OptionVisitor& visitor);
  };

  Convolutional(const DataShape& shape, const Options& options);
};

}  // namespace dingo
