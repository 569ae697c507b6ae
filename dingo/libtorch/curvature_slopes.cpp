#include "dingo/libtorch/curvature_slopes.h"

#include <ATen/ATen.h>
#include <torch/csrc/autograd/engine.h>
#include <torch/csrc/autograd/function.h>

#include <algorithm>
#include <array>
#include <map>
#include <unordered_set>

#include "dingo/libtorch/graph_probe.h"

namespace dingo {
namespace {

using torch::autograd::Node;
using Places = std::vector<GraphPlace>;
using Slopes = std::vector<at::Tensor>;

Slopes pull_back(const Places& from, const Slopes& seeds, const Places& to, bool keep,
                 bool extend) {
  if (from.empty() || to.empty()) {
    return Slopes(to.size());
  }
  return torch::autograd::Engine::get_default_engine().execute(from, seeds, keep, extend,
                                                               /*accumulate_grad=*/false, to);
}

bool is_product(const Node& node) {
  constexpr std::array names{"MmBackward0", "AddmmBackward0", "BmmBackward0", "BaddbmmBackward0",
                             "ConvolutionBackward0"};
  return std::ranges::count(names, node.name()) > 0;
}

/// A parameter, or the same numbers in another shape.
bool is_weights(const Node& node) {
  constexpr std::array views{"UnsqueezeBackward0", "ViewBackward0", "ExpandBackward0",
                             "TBackward0"};
  return node.num_outputs() == 0 ||
         (std::ranges::count(views, node.name()) > 0 && is_weights(*node.next_edge(0).function));
}

/// Divides a graph into the model, which reaches from the weights to the outputs, and the loss.
class ModelPart {
 public:
  explicit ModelPart(const at::Tensor& loss) : root_(place_in_graph(loss)) {
    for_graph_nodes({loss}, [&](Node& node) { nodes_.push_back(&node); });
    for (bool grown = true; grown;) {
      grown = false;
      for (const Node* node : nodes_) {
        if (!inside_.contains(node) && belongs(*node)) {
          take(node);
          grown = true;
        }
      }
    }
  }

  Places outputs() const {
    if (inside_.contains(root_.function.get())) {
      return {root_};
    }
    Places found;
    for (const Node* node : nodes_) {
      for (const GraphPlace& edge : node->next_edges()) {
        if (!inside_.contains(node) && inside_.contains(edge.function.get()) &&
            std::ranges::count(found, edge) == 0) {
          found.push_back(edge);
        }
      }
    }
    return found;
  }

 private:
  /// An output must not lead to another, so whatever shares an input with the model is part of it.
  bool belongs(const Node& node) const {
    const auto joins = [&](const GraphPlace& edge) {
      return edge.is_valid() && (is_weights(*edge.function) || used_.contains(edge));
    };
    return is_product(node) || std::ranges::any_of(node.next_edges(), joins);
  }

  void take(const Node* first) {
    for (std::vector<const Node*> pending{first}; !pending.empty();) {
      const Node* node = pending.back();
      pending.pop_back();
      if (node != nullptr && inside_.insert(node).second) {
        for (const GraphPlace& edge : node->next_edges()) {
          used_.insert(edge);
          pending.push_back(edge.function.get());
        }
      }
    }
  }

  GraphPlace root_;
  std::vector<const Node*> nodes_;
  std::unordered_set<const Node*> inside_;
  std::unordered_set<GraphPlace> used_;  ///< By those.
};

/// H e at each output, for the `members` of e alone. It is undefined where the loss is linear, or
/// has no second derivative.
Slopes hessian_times(const Slopes& gradients, const Slopes& e,
                     const std::vector<std::size_t>& members, const Places& outputs) {
  Places from;
  Slopes seeds;
  for (const std::size_t k : members) {
    if (gradients[k].requires_grad()) {
      from.push_back(place_in_graph(gradients[k]));
      seeds.push_back(e[k]);
    }
  }
  try {
    return pull_back(from, seeds, outputs, /*keep=*/true, /*extend=*/false);
  } catch (const std::exception&) {
    return Slopes(outputs.size());
  }
}

/// The dimension that has the batch's rows, or a multiple of them; or else the first.
std::int64_t row_dim(const at::Tensor& output, std::int64_t rows) {
  const at::IntArrayRef sizes = output.sizes();
  const auto* found = std::ranges::find(sizes, rows);
  if (found == sizes.end()) {
    found = std::ranges::find_if(sizes, [&](std::int64_t size) { return size % rows == 0; });
  }
  return found == sizes.end() ? 0 : found - sizes.begin();
}

at::Tensor as_matrix(const at::Tensor& output, std::int64_t rows) {
  const at::Tensor moved = at::atleast_1d(output).transpose(0, row_dim(output, rows));
  return moved.reshape({moved.size(0), -1});
}

at::Tensor as_output(const at::Tensor& matrix, const at::Tensor& output, std::int64_t rows) {
  const std::int64_t dim = row_dim(output, rows);
  return matrix.reshape_as(at::atleast_1d(output).transpose(0, dim))
      .transpose(0, dim)
      .reshape_as(output)
      .to(output.dtype());
}

/// Equal sizes would often cancel, as in a softmax of two, and pass for a row without curvature.
at::Tensor uneven(const at::Tensor& signs, std::size_t output, std::size_t outputs) {
  const double step = 0.02 / static_cast<double>(outputs);
  const double first = 1 + step * static_cast<double>(output);
  return signs * at::linspace(first, first + step / 2, signs.size(1), signs.options());
}

/// For outputs that have the same rows, each as a matrix.
at::Tensor draw_for_rows(const at::Tensor& gradient, const at::Tensor& e, const at::Tensor& he) {
  const at::Tensor wide = he.to(at::kDouble);
  const at::Tensor scale = (wide * e).sum(1, true).abs_().div_(wide.square().sum(1, true)).sqrt_();
  return at::where(scale.isfinite(), (wide * scale).to(he.dtype()), gradient * e.narrow(1, 0, 1));
}

}  // namespace

GraphPlace place_in_graph(const at::Tensor& tensor) {
  return torch::autograd::impl::gradient_edge(tensor);
}

Slopes curvature_slopes(const at::Tensor& loss, std::int64_t rows, const Places& places,
                        const std::function<at::Tensor(const at::Tensor&)>& signs_like) {
  if (!loss.requires_grad()) {
    return Slopes(places.size());
  }
  const Places outputs = ModelPart(loss).outputs();
  const Slopes gradients = pull_back({place_in_graph(loss)}, {at::ones_like(loss)}, outputs,
                                     /*keep=*/true, /*extend=*/true);
  Slopes e(outputs.size());
  std::map<std::int64_t, std::vector<std::size_t>> with_rows;
  for (std::size_t k = 0; k < outputs.size(); ++k) {
    if (gradients[k].defined() && gradients[k].numel() > 0) {
      const at::Tensor signs = signs_like(as_matrix(gradients[k].detach(), rows));
      e[k] = as_output(uneven(signs, k, outputs.size()), gradients[k], rows);
      with_rows[signs.size(0)].push_back(k);
    }
  }

  const at::NoGradGuard no_graph;
  Places from;
  Slopes seeds;
  for (const auto& entry : with_rows) {
    const std::vector<std::size_t>& members = entry.second;
    // An output that all rows share, such as a learned scale, must not disturb each row's draw.
    const Slopes he = hessian_times(gradients, e, members, outputs);
    const auto joined = [&](const Slopes& all) {
      Slopes parts;
      for (const std::size_t k : members) {
        parts.push_back(as_matrix(all[k].defined() ? all[k] : at::zeros_like(e[k]), rows));
      }
      return at::cat(parts, 1);
    };
    at::Tensor drawn = draw_for_rows(joined(gradients), joined(e), joined(he));
    for (const std::size_t k : members) {
      const std::int64_t width = e[k].numel() / entry.first;
      from.push_back(outputs[k]);
      seeds.push_back(as_output(drawn.slice(1, 0, width), e[k], rows));
      drawn = drawn.slice(1, width);
    }
  }
  return pull_back(from, seeds, places, /*keep=*/false, /*extend=*/false);
}

}  // namespace dingo
