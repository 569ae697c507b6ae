#include "dingo/methods/parts/kronecker_model.h"

#include <ATen/ATen.h>

#include <utility>

#include "dingo/derivatives/triangles.h"

// The state holds the `factors`, the `diagonal` of the other weights, and the damping's `unit`.

namespace dingo {
namespace {

// Of a factor's mean diagonal. It keeps the damping above the factor's rounding.
constexpr double least_damping = 1e-3;

at::Tensor blocks_of(const Factor& factor, const at::Tensor& all, bool exact) {
  const at::Tensor blocks = symmetric_from(factor.triangles(all).to(at::kDouble));
  if (exact || factor.side == 1) {
    return exact ? blocks : blocks.abs();
  }
  const auto [values, vectors] = at::linalg_eigh(blocks.nan_to_num(0, 0, 0));
  return (vectors * values.abs().unsqueeze(1)).bmm(vectors.mT());
}

at::Tensor trace_of(const at::Tensor& blocks) {
  return blocks.diagonal(0, 1, 2).sum();
}

/// It overwrites the blocks.
at::Tensor root_of(const at::Tensor& blocks, const at::Tensor& shift) {
  blocks.diagonal(0, 1, 2).add_(shift);
  return blocks.size(1) == 1 ? blocks.sqrt() : std::get<0>(at::linalg_cholesky_ex(blocks));
}

/// The factor's inverse times `columns`, which is groups x size x any.
at::Tensor solved(const Factor& factor, const at::Tensor& root, const at::Tensor& columns) {
  const at::Tensor blocks = factor.in_blocks(columns);
  if (factor.side == 1) {
    return factor.from_blocks(blocks / root.square());
  }
  const at::Tensor half = at::linalg_solve_triangular(root, blocks, /*upper=*/false);
  return factor.from_blocks(at::linalg_solve_triangular(root.mT(), half, /*upper=*/true));
}

/// Views of a layer's part of a vector like the weights, as groups x outputs x inputs.
at::Tensor matrix_in(const at::Tensor& v, const Layer& layer) {
  const at::Tensor part = v.slice(0, layer.begin, layer.end());
  return layer.transposed ? part.view({layer.groups, layer.inputs, layer.outputs}).mT()
                          : part.view({layer.groups, layer.outputs, layer.inputs});
}

at::Tensor bias_in(const at::Tensor& v, const Layer& layer) {
  return v.narrow(0, layer.bias, layer.groups * layer.outputs).view({layer.groups, -1, 1});
}

}  // namespace

void KroneckerModel::renew(State& state, const FactorLayout& layout, const at::Tensor& factors) {
  at::Tensor& all = state.tensors["factors"];
  all = factors.numel() == layout.all ? factors : at::cat({factors, all.slice(0, layout.varying)});

  // A slope's square is a single draw, so it is averaged over the iterations.
  const at::Tensor squares = factors.narrow(0, 0, layout.slopes).to(at::kDouble).square();
  at::Tensor& diagonal = state.tensors["diagonal"];
  diagonal = diagonal.defined() ? (diagonal + squares) / 2 : squares;

  const at::Tensor curvature = layout.layers.empty()
                                   ? diagonal.mean()
                                   : trace_of(blocks_of(layout.layers.back().g, all, true)).abs();
  // Damping that fell with the curvature would fit the last rows at the cost of test accuracy. It
  // follows only from far behind, so that such a loss still converges.
  at::Tensor& unit = state.tensors["unit"];
  unit = unit.defined() ? unit.clamp(curvature, 300 * curvature) : curvature;
}

KroneckerModel::KroneckerModel(const State& state, const FactorLayout& layout, double damping,
                               double l2, bool exact)
    : layout_(&layout), factors_(state.tensors.at("factors")) {
  const at::Tensor& unit = state.tensors.at("unit");
  const at::Tensor shift = unit.masked_fill(unit == 0, 1) * damping + l2;
  for (const auto& [layer, of_inputs, of_slopes] : layout.layers) {
    const at::Tensor a = blocks_of(of_inputs, factors_, exact);
    const at::Tensor g = blocks_of(of_slopes, factors_, exact);
    // A factor may be zero, as behind weights that start from zero.
    const at::Tensor mean_a = trace_of(a) / (layer.groups * of_inputs.size) + 1e-100;
    const at::Tensor mean_g = trace_of(g) / (layer.groups * of_slopes.size) + 1e-100;
    const at::Tensor relative = (shift / (mean_a * mean_g)).sqrt_().clamp_min_(least_damping);
    roots_.push_back({root_of(a, relative * mean_a), root_of(g, relative * mean_g)});
  }
  // Half of each entry is its parameter's mean, which guards against a draw near zero.
  diagonal_ = state.tensors.at("diagonal") / 2;
  std::int64_t begin = 0;
  for (const FactorLayout::Uncovered& other : layout.uncovered) {
    const at::Tensor part =
        diagonal_.narrow(0, std::exchange(begin, begin + other.size), other.size);
    part.add_(part.mean() + shift);
  }
}

bool KroneckerModel::is_of(const State& state) const {
  return factors_.is_same(state.tensors.at("factors"));
}

at::Tensor KroneckerModel::solve(const at::Tensor& v) const {
  const at::Tensor wide = v.to(at::kDouble);
  const at::Tensor x = at::empty_like(wide);
  std::int64_t begin = 0;
  for (const auto& [parameter, place, size] : layout_->uncovered) {
    x.narrow(0, place, size)
        .copy_(wide.narrow(0, place, size) /
               diagonal_.narrow(0, std::exchange(begin, begin + size), size));
  }
  for (std::size_t k = 0; k < roots_.size(); ++k) {
    const auto& [layer, a, g] = layout_->layers[k];
    at::Tensor matrix = matrix_in(wide, layer);
    matrix = layer.has_bias() ? at::cat({matrix, bias_in(wide, layer)}, 2) : matrix;
    matrix = solved(a, roots_[k].a, solved(g, roots_[k].g, matrix).mT()).mT();
    matrix_in(x, layer).copy_(matrix.narrow(2, 0, layer.inputs));
    if (layer.has_bias()) {
      bias_in(x, layer).copy_(matrix.narrow(2, layer.inputs, 1));
    }
  }
  return x;
}

}  // namespace dingo
