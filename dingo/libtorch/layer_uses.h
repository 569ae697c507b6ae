#pragma once

#include <ATen/core/Tensor.h>
#include <torch/csrc/autograd/function.h>

#include <cstdint>
#include <functional>
#include <vector>

#include "dingo/core/layer.h"

namespace dingo {

/// Where a tensor stands in autograd's graph. It outlasts changes to the tensor in place.
using GraphPlace = torch::autograd::Edge;

/// How a convolution reads an image, for each of its dimensions.
struct Window {
  std::vector<std::int64_t> size;
  std::vector<std::int64_t> stride;
  std::vector<std::int64_t> padding;
  std::vector<std::int64_t> dilation;
};

/// One call of a layer.
struct LayerUse {
  Layer layer;
  /// The vectors run along its last dimension. But a convolution has images, and an embedding has
  /// indices.
  at::Tensor input;
  GraphPlace output;
  bool outputs_first = false;  ///< Whether the output is a matrix with the vectors as columns.
  Window window = {};
};

/// The layers that `body` calls on this thread, in their order, while the parameters are views of
/// `w`. They are told by their operations, so a product written by hand counts as well as a module.
std::vector<LayerUse> watch_layers(const at::Tensor& w, const std::function<void()>& body);

}  // namespace dingo
