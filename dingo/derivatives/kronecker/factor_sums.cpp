#include "dingo/derivatives/kronecker/factor_sums.h"

#include <ATen/ATen.h>
#include <ATen/core/grad_mode.h>

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "dingo/derivatives/triangles.h"
#include "dingo/libtorch/curvature_slopes.h"

namespace dingo {
namespace {

/// A layer's inputs and the slopes at its outputs, as rows.
struct Vectors {
  at::Tensor a;
  at::Tensor s;
  double stands_for = 1;  ///< How many of the layer's each is.
};

/// Indices of up to `most` positions in each image, evenly spread from a random start.
std::vector<at::indexing::TensorIndex> draw_positions(const at::Tensor& images, std::int64_t most,
                                                      RowNoise& noise) {
  const at::TensorOptions whole = images.options().dtype(at::kLong);
  const std::int64_t all = c10::multiply_integers(images.sizes().slice(2));
  at::Tensor drawn = at::arange(std::min(all, most), whole).unsqueeze(0);
  if (most < all) {
    const at::Tensor starts = noise.uniform(images.size(0)).unsqueeze(1);
    drawn = starts.add(drawn, std::numbers::phi).frac_().mul_(all).to(at::kLong);
  }
  std::vector<at::indexing::TensorIndex> indices{at::arange(images.size(0), whole).unsqueeze(1),
                                                 at::indexing::Slice()};
  std::int64_t stride = all;
  for (const std::int64_t extent : images.sizes().slice(2)) {
    stride /= extent;
    indices.emplace_back(drawn.div(stride, "floor").remainder_(extent));
  }
  return indices;
}

/// A view of images x channels x positions... x window...
at::Tensor patches_of(const at::Tensor& images, const Window& window) {
  std::vector<std::int64_t> padding;
  for (const std::int64_t width : window.padding) {
    padding.insert(padding.begin(), 2, width);
  }
  at::Tensor patches =
      std::ranges::max(padding) > 0 ? at::constant_pad_nd(images, padding) : images;
  for (std::int64_t k = 0; k < std::ssize(window.size); ++k) {
    const std::int64_t span = (window.size[k] - 1) * window.dilation[k] + 1;
    patches = patches.unfold(2 + k, span, window.stride[k]).slice(-1, 0, span, window.dilation[k]);
  }
  return patches;
}

/// A convolution takes a patch to a point, and a transposed one takes a point to a patch.
Vectors convolution_vectors(const LayerUse& use, const at::Tensor& slope, std::int64_t most,
                            RowNoise& noise) {
  const bool transposed = use.layer.transposed;
  const at::Tensor& points = transposed ? use.input : slope;
  const auto positions = draw_positions(points, most, noise);
  const auto there = [&](const at::Tensor& all) {
    return all.index(positions).flatten(0, 1).flatten(1);
  };
  const at::Tensor point = there(points);
  const at::Tensor patch = there(patches_of(transposed ? slope : use.input, use.window));
  return {transposed ? point : patch, transposed ? patch : point,
          static_cast<double>(points.numel()) / static_cast<double>(point.numel())};
}

Vectors vectors_of(const LayerUse& use, const at::Tensor& slope, std::int64_t positions,
                   RowNoise& noise) {
  const Layer& layer = use.layer;
  if (layer.kind == Layer::Kind::convolution) {
    return convolution_vectors(use, slope, positions, noise);
  }
  return {layer.kind == Layer::Kind::embedding ? use.input.flatten()
                                               : use.input.to_dense().reshape({-1, layer.inputs}),
          use.outputs_first ? slope.t() : slope.reshape({-1, layer.outputs})};
}

/// `vectors` is any x groups x size.
void add_outer_products(const at::Tensor& sum, const Factor& factor, const at::Tensor& vectors,
                        double weight) {
  const at::Tensor blocks = factor.in_blocks(vectors.permute({1, 2, 0}));
  if (factor.side == 1) {
    sum.add_(blocks.square().sum(2, true), weight);
  } else {
    sum.baddbmm_(blocks, blocks.mT(), 1, weight);
  }
}

}  // namespace

FactorSums::FactorSums(const FactorLayout& layout, std::vector<at::Tensor> parameters, at::Tensor w,
                       std::int64_t positions, bool fixed)
    : layout_(&layout),
      parameters_(std::move(parameters)),
      w_(std::move(w)),
      positions_(positions),
      fixed_(fixed),
      counts_(layout.layers.size()),
      slopes_(w_.new_zeros({layout.slopes})) {
  const auto zeros = [&](const Factor& f) { return w_.new_zeros({f.blocks(), f.side, f.side}); };
  for (const auto& [layer, a, g] : layout.layers) {
    sums_.push_back({fixed || !layer.fixed_inputs ? zeros(a) : at::Tensor(), zeros(g)});
  }
}

void FactorSums::add(const std::function<at::Tensor()>& loss, RowNoise noise, double weight,
                     double share) {
  at::Tensor value;
  const at::AutoGradMode graph(true);
  const std::vector<LayerUse> uses = watch_layers(w_, [&] { value = loss(); });
  std::vector<GraphPlace> places(uses.size());
  std::ranges::transform(uses, places.begin(), &LayerUse::output);
  for (const FactorLayout::Uncovered& other : layout_->uncovered) {
    places.push_back(place_in_graph(parameters_[other.parameter]));
  }
  const std::vector<at::Tensor> slopes =
      curvature_slopes(value, noise.rows(), places,
                       [&](const at::Tensor& output) { return noise.signs_like(output); });

  const at::NoGradGuard no_graph;
  auto slope = slopes.begin();
  for (const LayerUse& use : uses) {
    const auto found = std::ranges::find_if(layout_->layers, [&](const auto& factored) {
      return factored.layer.same_matrix(use.layer);
    });
    if (const at::Tensor& s = *slope++;
        found != layout_->layers.end() && s.defined() && s.numel() > 0) {
      add_use(found - layout_->layers.begin(), use, s, noise, weight, share);
    }
  }
  std::int64_t begin = 0;
  for (const FactorLayout::Uncovered& other : layout_->uncovered) {
    if (const at::Tensor& s = *slope++; s.defined()) {
      slopes_.narrow(0, begin, other.size).add_(s.to_dense().flatten(), std::sqrt(weight));
    }
    begin += other.size;
  }
}

void FactorSums::add_use(std::size_t k, const LayerUse& use, const at::Tensor& slope,
                         RowNoise& noise, double weight, double share) {
  const auto& [layer, of_inputs, of_slopes] = layout_->layers[k];
  const auto [a, s, stands_for] = vectors_of(use, slope, positions_, noise);
  const auto in_groups = [&](const at::Tensor& vectors) {
    return vectors.to(w_.scalar_type()).unflatten(1, {of_inputs.groups, -1});
  };
  add_outer_products(sums_[k].g, of_slopes, in_groups(s), weight * stands_for);
  counts_[k] += share * stands_for * static_cast<double>(a.size(0));
  if (const at::Tensor& sum = sums_[k].a; sum.defined() && layer.kind == Layer::Kind::embedding) {
    sum.view({-1}).index_add_(0, a, sum.new_full({a.size(0)}, share));
  } else if (sum.defined()) {
    add_outer_products(
        sum, of_inputs,
        layer.has_bias() ? at::constant_pad_nd(in_groups(a), {0, 1}, 1) : in_groups(a),
        share * stands_for);
  }
}

at::Tensor FactorSums::vector() const {
  const at::Tensor all = w_.new_empty({fixed_ ? layout_->all : layout_->varying});
  all.narrow(0, 0, layout_->slopes).copy_(slopes_);
  for (std::size_t k = 0; k < sums_.size(); ++k) {
    layout_->layers[k].g.triangles(all).copy_(lower_triangle(sums_[k].g));
    if (sums_[k].a.defined()) {
      layout_->layers[k].a.triangles(all).copy_(lower_triangle(sums_[k].a));
    }
  }
  return all;
}

}  // namespace dingo
