#include "dingo/models/networks.h"

#include <ATen/ATen.h>

#include <cmath>

#include "dingo/models/losses.h"

namespace dingo {
namespace {

void describe_activation(OptionVisitor& visitor, std::string& activation) {
  visitor.choice("activation", activation, {"tanh", "sigmoid", "softplus", "gelu", "relu"},
                 "the function between layers");
}

std::function<at::Tensor(const at::Tensor&)> activation_named(const std::string& name) {
  if (name == "sigmoid") {
    return [](const at::Tensor& z) { return at::sigmoid(z); };
  }
  if (name == "softplus") {
    return stable_softplus;
  }
  if (name == "relu") {
    return [](const at::Tensor& z) { return at::relu(z); };
  }
  if (name == "gelu") {
    return [](const at::Tensor& z) { return at::gelu(z); };
  }
  return [](const at::Tensor& z) { return at::tanh(z); };
}

}  // namespace

Network::Network(const std::string& activation) : activation_(activation_named(activation)) {}

void Network::add_layer(const std::vector<std::int64_t>& shape) {
  // Checked before allocating, and in floating point so that the product cannot overflow.
  constexpr double most_weights = 1e9;
  double fan_in = 1;
  for (std::size_t k = 1; k < shape.size(); ++k) {
    fan_in *= shape[k];
  }
  if (fan_in * shape[0] > most_weights) {
    throw InputError(text("layer ", layers_.size() + 1, " of the model would have ",
                          fan_in * shape[0], " weights; the limit is ", most_weights));
  }
  const double bound = 1 / std::sqrt(fan_in);
  const auto uniform = [&](const char* name, at::IntArrayRef sizes) {
    return register_parameter(text(name, layers_.size() + 1),
                              at::empty(sizes).uniform_(-bound, bound));
  };
  layers_.push_back({uniform("weight", shape), uniform("bias", {shape[0]})});
}

void Network::add_linear(std::int64_t inputs, std::int64_t outputs) {
  add_layer({outputs, inputs});
}

void Network::add_convolution(std::int64_t inputs, std::int64_t outputs) {
  add_layer({outputs, inputs, 3, 3});
}

at::Tensor Network::forward(const at::Tensor& x) {
  at::Tensor h = x;
  for (const Layer& layer : layers_) {
    if (layer.weight.dim() == 2) {
      h = at::linear(h.flatten(1), layer.weight, layer.bias);
    } else {
      const at::Tensor images = h.dim() == 3 ? h.unsqueeze(1) : h;
      h = at::conv2d(images, layer.weight, layer.bias, /*stride=*/2, /*padding=*/1);
    }
    if (&layer != &layers_.back()) {
      h = activation_(h);
    }
  }
  return h;
}

at::Tensor Network::loss(const at::Tensor& output, const at::Tensor& targets) {
  return row_cross_entropy(output, targets);
}

void Perceptron::Options::describe(OptionVisitor& visitor) {
  visitor.counts("hidden", hidden, Range::at_least(1), "the width of each hidden layer");
  describe_activation(visitor, activation);
}

Perceptron::Perceptron(const DataShape& shape, const Options& options)
    : Network(validated(options).activation) {
  require_classes(shape, "mlp");
  std::int64_t width = shape.features();
  for (const std::int64_t hidden : options.hidden) {
    add_linear(width, hidden);
    width = hidden;
  }
  add_linear(width, shape.classes);
}

void Convolutional::Options::describe(OptionVisitor& visitor) {
  visitor.counts("channels", channels, Range::at_least(1),
                 "the channels of each 3 x 3 convolution; each halves the image's sides");
  describe_activation(visitor, activation);
}

Convolutional::Convolutional(const DataShape& shape, const Options& options)
    : Network(validated(options).activation) {
  require_classes(shape, "cnn");
  const std::size_t rank = shape.input.size();
  if (rank != 2 && rank != 3) {
    throw InputError(
        text("model 'cnn' needs images, [channels, height, width] or [height, width], ",
             "but a row of the data has the shape ", at::IntArrayRef(shape.input)));
  }
  std::int64_t depth = rank == 3 ? shape.input[0] : 1;
  std::int64_t height = shape.input[rank - 2];
  std::int64_t width = shape.input[rank - 1];
  for (const std::int64_t channels : options.channels) {
    add_convolution(depth, channels);
    depth = channels;
    height = (height + 1) / 2;
    width = (width + 1) / 2;
  }
  add_linear(depth * height * width, shape.classes);
}

DINGO_REGISTER_MODEL(Perceptron, "mlp", "multi-layer perceptron");
DINGO_REGISTER_MODEL(Convolutional, "cnn", "small convolutional network");

}  // namespace dingo
