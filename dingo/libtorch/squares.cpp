#include "dingo/libtorch/graph_probe.h"

#include <ATen/ATen.h>
#include <torch/csrc/autograd/generated/Functions.h>

#include <algorithm>
#include <array>
#include <cmath>

namespace dingo {
namespace {

namespace nodes = torch::autograd::generated;

/// What a node squares, and the factor on each square in its result.
struct Squared {
  at::Tensor base;
  double factor = 1;
  bool has_constant = false;
};

/// Whether both subtract a constant from one tensor, or that tensor from a constant.
bool differ_by_a_constant(const torch::autograd::Edge& a, const torch::autograd::Edge& b) {
  const auto* first = dynamic_cast<const nodes::SubBackward0*>(a.function.get());
  const auto* second = dynamic_cast<const nodes::SubBackward0*>(b.function.get());
  return first != nullptr && second != nullptr && first->next_edges() == second->next_edges() &&
         first->alpha.equal(1.0) && second->alpha.equal(1.0);
}

Squared squared_by(torch::autograd::Node& node) {
  if (const auto* power = dynamic_cast<nodes::PowBackward0*>(&node)) {
    return {power->exponent.equal(2.0) ? power->self_.unpack() : at::Tensor()};
  }
  if (const auto* product = dynamic_cast<nodes::MulBackward0*>(&node)) {
    if (node.next_edge(0) != node.next_edge(1) &&
        differ_by_a_constant(node.next_edge(0), node.next_edge(1))) {
      // a b = ((a + b) / 2)^2 - ((a - b) / 2)^2.
      return {(product->self_.unpack() + product->other_.unpack()) / 2, 1, true};
    }
    return {node.next_edge(0) == node.next_edge(1) ? product->self_.unpack() : at::Tensor()};
  }
  if (const auto* error = dynamic_cast<nodes::MseLossBackward0*>(&node)) {
    const at::Tensor gap = error->self_.unpack() - error->target_.unpack();
    const bool averaged = error->reduction == at::Reduction::Mean;
    return {gap, averaged ? 1 / static_cast<double>(gap.numel()) : 1};
  }
  return {};
}

bool is_linear(const torch::autograd::Node& node) {
  constexpr std::array names{"SumB",        "MeanB",    "AddB",      "ViewB",
                             "UnsafeViewB", "Reshape",  "SqueezeB",  "UnsqueezeB",
                             "ToCopyB",     "CloneB",   "TBackward", "ExpandB",
                             "TransposeB",  "PermuteB", "StackB",    "AliasB"};
  const std::string name = node.name();
  const auto varies = [&](std::size_t k) { return node.should_compute_output(k); };
  if (name.starts_with("MulBackward") || name.starts_with("DivBackward")) {
    return node.num_outputs() == 1 || !varies(1) || (name[0] == 'M' && !varies(0));
  }
  return std::ranges::any_of(names, [&](const char* start) { return name.starts_with(start); });
}

/// `factors` is the loss's derivative by the tensor that the edge stands for.
bool collect_residuals(const torch::autograd::Edge& edge, const at::Tensor& factors,
                       SumOfSquares& found) {
  torch::autograd::Node& node = *edge.function;
  const at::Tensor own =
      at::sum_to(factors, node.input_metadata(edge.input_nr).shape_as_dim_vector());
  if (const Squared squared = squared_by(node); squared.base.defined()) {
    const at::Tensor& factor = found.factors.emplace_back(own * squared.factor);
    found.residuals.push_back(squared.base * factor.sqrt().to(squared.base.scalar_type()));
    found.has_constant = found.has_constant || squared.has_constant;
    return !squared.base.is_complex();
  }
  if (!is_linear(node)) {
    return false;
  }
  if (node.name().starts_with("AddB") || node.name().starts_with("StackB")) {
    found.has_constant = found.has_constant || node.name() == "AddBackward1" ||
                         !std::ranges::all_of(node.next_edges(), &torch::autograd::Edge::is_valid);
  }
  const std::vector<at::Tensor> earlier = node({own});
  for (std::size_t k = 0; k < earlier.size(); ++k) {
    if (node.should_compute_output(k) && !collect_residuals(node.next_edge(k), earlier[k], found)) {
      return false;
    }
  }
  return true;
}

}  // namespace

SumOfSquares squares_of(const at::Tensor& loss) {
  SumOfSquares found;
  const bool squares =
      loss.grad_fn() &&
      collect_residuals(torch::autograd::impl::gradient_edge(loss), at::ones_like(loss), found);
  return squares ? found : SumOfSquares();
}

std::int64_t residual_count(const at::Tensor& loss) {
  const SumOfSquares found = squares_of(loss);
  std::int64_t count = 0;
  double sum = 0;
  for (const at::Tensor& residuals : found.residuals) {
    count += residuals.numel();
    sum += residuals.detach().square().sum(at::kDouble).item<double>();
  }
  const double rest = std::abs(sum - loss.item<double>());
  return count > 0 && (found.has_constant ? std::isfinite(rest) : rest <= 1e-5 * sum) ? count : 0;
}

}  // namespace dingo
