#pragma once

#include <ATen/core/Tensor.h>
#include <functional>
#include <string>
#include <vector>

// What autograd's graph tells of the operations behind a tensor.

namespace dingo {

/// Calls `visit` once for each node behind the results.
void for_graph_nodes(const std::vector<at::Tensor>& results,
                     const std::function<void(torch::autograd::Node&)>& visit);

/// The size of every intermediate result in the graphs of `outputs`. Not all of them are saved for
/// the backward pass; the rest stand for the temporaries of a product.
std::int64_t graph_bytes(const std::vector<at::Tensor>& outputs);

/// Whether a node's name starts with `operation`, such as "Embedding".
bool graph_has(const at::Tensor& result, const std::string& operation);

/// The layer that made `output`, apart from changes of shape, if a cross-entropy would apply it
/// again: "sigmoid" for a `binary` one, and "softmax" for any other. Otherwise empty.
std::string repeated_layer(const at::Tensor& output, bool binary);

/// A loss as a sum of squares, and perhaps a constant.
struct SumOfSquares {
  /// What it squares, each scaled by the root of its factor, with their graphs.
  std::vector<at::Tensor> residuals;
  bool has_constant = false;  ///< Whether the graph adds anything to those. That may be 0.
  std::vector<at::Tensor> factors = {};
};

/// Reads the graph of a scalar loss. There are no residuals unless its last steps only square some
/// tensors and then add them up with constant factors.
SumOfSquares squares_of(const at::Tensor& loss);

/// How many numbers those residuals have; 0 if there are none, or a factor is negative.
std::int64_t residual_count(const at::Tensor& loss);

}  // namespace dingo
