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

/// Reads the graph of a scalar loss. If its last steps only square some tensors and then add them
/// up with constant factors, these are the residuals: the tensors, scaled so that their squares sum
/// to the loss, with their graphs. Otherwise there are none.
std::vector<at::Tensor> residuals_of(const at::Tensor& loss);

/// How many numbers those residuals have; 0 if there are none, or the loss has a constant besides.
std::int64_t residual_count(const at::Tensor& loss);

}  // namespace dingo
