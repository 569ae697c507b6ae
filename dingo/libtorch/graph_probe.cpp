#include "dingo/libtorch/graph_probe.h"

#include <torch/csrc/autograd/function.h>

#include <algorithm>
#include <array>
#include <unordered_set>
#include <vector>

namespace dingo {

void for_graph_nodes(const std::vector<at::Tensor>& results,
                     const std::function<void(torch::autograd::Node&)>& visit) {
  std::vector<torch::autograd::Node*> pending(results.size());
  std::ranges::transform(results, pending.begin(),
                         [](const at::Tensor& result) { return result.grad_fn().get(); });
  std::unordered_set<const torch::autograd::Node*> seen{nullptr};
  while (!pending.empty()) {
    torch::autograd::Node* node = pending.back();
    pending.pop_back();
    if (!seen.insert(node).second) {
      continue;
    }
    visit(*node);
    for (const auto& edge : node->next_edges()) {
      pending.push_back(edge.function.get());
    }
  }
}

std::int64_t graph_bytes(const std::vector<at::Tensor>& outputs) {
  constexpr std::int64_t node_bytes = 1024;
  std::int64_t bytes = 0;
  for_graph_nodes(outputs, [&](const torch::autograd::Node& node) {
    bytes += node_bytes;
    for (std::uint32_t k = 0; k < node.num_inputs(); ++k) {
      const auto& result = node.input_metadata(k);
      auto size = static_cast<std::int64_t>(result.dtype().itemsize());
      for (const c10::SymInt& extent : result.shape_as_dim_vector()) {
        size *= extent.expect_int();
      }
      bytes += size;
    }
  });
  return bytes;
}

bool graph_has(const at::Tensor& result, const std::string& operation) {
  bool found = false;
  for_graph_nodes({result}, [&](const torch::autograd::Node& node) {
    found = found || node.name().starts_with(operation);
  });
  return found;
}

std::string repeated_layer(const at::Tensor& output, bool binary) {
  constexpr std::array reshaping{"View",      "UnsafeView", "Reshape", "Squeeze",
                                 "Unsqueeze", "Select",     "Clone"};
  for (const torch::autograd::Node* node = output.grad_fn().get(); node != nullptr;
       node = node->next_edge(0).function.get()) {
    const std::string name = node->name();
    if (std::ranges::none_of(reshaping,
                             [&](const char* start) { return name.starts_with(start); })) {
      const bool repeated = name.starts_with(binary ? "SigmoidBackward" : "SoftmaxBackward");
      return !repeated ? "" : binary ? "sigmoid" : "softmax";
    }
  }
  return "";
}

}  // namespace dingo
