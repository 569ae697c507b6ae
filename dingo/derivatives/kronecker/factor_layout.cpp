#include "dingo/derivatives/kronecker/factor_layout.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <utility>

namespace dingo {
namespace {

Factor factor_of(const Layer& layer, std::int64_t size, std::int64_t longest) {
  const double room =
      4 * std::max(std::pow(longest, 2), static_cast<double>(layer.outputs * layer.inputs));
  const double fitting =
      std::clamp(room / static_cast<double>(size), 1.0, static_cast<double>(longest));
  Factor factor{layer.groups, size, std::llround(std::floor(fitting))};
  factor.side = (size + factor.cuts() - 1) / factor.cuts();
  return factor;
}

/// How many of the weights from `begin` to `end` are in layers.
std::int64_t covered(const std::vector<Layer>& layers, std::int64_t begin, std::int64_t end) {
  std::vector<std::pair<std::int64_t, std::int64_t>> spans;
  for (const Layer& layer : layers) {
    spans.emplace_back(layer.begin, layer.end());
    if (layer.has_bias()) {
      spans.emplace_back(layer.bias, layer.bias + layer.groups * layer.outputs);
    }
  }
  std::ranges::sort(spans);
  std::int64_t count = 0;
  for (const auto& [first, last] : spans) {
    const std::int64_t reached = std::clamp(last, begin, end);
    count += std::max<std::int64_t>(reached - std::max(first, begin), 0);
    begin = reached;
  }
  return count;
}

}  // namespace

at::Tensor Factor::triangles(const at::Tensor& all) const {
  return all.narrow(0, begin, numbers()).view({blocks(), -1});
}

at::Tensor Factor::in_blocks(const at::Tensor& columns) const {
  const std::int64_t missing = cuts() * side - size;
  return (missing > 0 ? at::constant_pad_nd(columns, {0, 0, 0, missing}) : columns)
      .reshape({blocks(), side, -1});
}

at::Tensor Factor::from_blocks(const at::Tensor& blocks) const {
  return blocks.reshape({groups, cuts() * side, -1}).narrow(1, 0, size);
}

FactorLayout::FactorLayout(const std::vector<Layer>& found,
                           const std::vector<at::Tensor>& parameters, std::int64_t side) {
  std::int64_t begin = 0;
  for (std::size_t k = 0; k < parameters.size(); begin += parameters[k++].numel()) {
    if (const std::int64_t size = parameters[k].numel();
        covered(found, begin, begin + size) < size) {
      uncovered.push_back({k, begin, size});
      slopes += size;
    }
  }
  for (const Layer& layer : found) {
    // One-hot inputs have a diagonal factor.
    layers.push_back({layer,
                      factor_of(layer, layer.inputs + (layer.has_bias() ? 1 : 0),
                                layer.kind == Layer::Kind::embedding ? 1 : side),
                      factor_of(layer, layer.outputs, side)});
  }
  all = slopes;
  const auto place = [&](Factor& factor) {
    factor.begin = std::exchange(all, all + factor.numbers());
  };
  for (auto& [layer, a, g] : layers) {
    place(g);
    if (!layer.fixed_inputs) {
      place(a);
    }
  }
  varying = all;
  for (auto& [layer, a, g] : layers) {
    if (layer.fixed_inputs) {
      place(a);
    }
  }
}

std::vector<Factor> FactorLayout::factors() const {
  std::vector<Factor> each;
  for (const Factored& one : layers) {
    each.insert(each.end(), {one.a, one.g});
  }
  std::ranges::sort(each, {}, &Factor::begin);
  return each;
}

}  // namespace dingo
