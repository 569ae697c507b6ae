#include "dingo/derivatives/autograd/stepped_loss.h"

#include <ATen/ATen.h>
#include <torch/autograd.h>

#include <map>
#include <utility>

#include "dingo/derivatives/autograd/binding.h"
#include "dingo/derivatives/autograd/differentiate.h"

namespace dingo {

SteppedLoss::SteppedLoss(Program program, const std::vector<at::Tensor>& parameters, bool by_row)
    : program_(std::move(program)), by_row_(by_row) {
  for (const at::Tensor& parameter : parameters) {
    shapes_.push_back(parameter.sizes().vec());
  }
}

std::vector<at::Tensor> SteppedLoss::parts_of(const at::Tensor& vectors) const {
  std::vector<at::Tensor> parts;
  std::int64_t begin = 0;
  for (std::vector<std::int64_t> shape : shapes_) {
    const std::int64_t size = c10::multiply_integers(shape);
    shape.insert(shape.begin(), vectors.size(0));
    parts.push_back(vectors.narrow(1, std::exchange(begin, begin + size), size).view(shape));
  }
  return parts;
}

std::vector<at::Tensor> SteppedLoss::leaves_of(const at::Tensor& points) const {
  std::vector<at::Tensor> leaves = parts_of(points);
  for (at::Tensor& leaf : leaves) {
    leaf = leaf.detach().requires_grad_();
  }
  return leaves;
}

at::Tensor SteppedLoss::run(const RowBlock& block, std::vector<at::Tensor> leaves,
                            const Program::Linear& linear) const {
  // It binds nothing, but keeps LibTorch from the kernels that have no second derivative.
  Binding kernels({});
  kernels.allow_cudnn(true);
  const Binding::Hold plain(kernels, at::empty({0}));
  const std::int64_t workers = block.x.size(0);
  leaves.insert(leaves.end(), {block.x, block.targets});
  const at::Tensor losses = program_.run(leaves, block.x.size(1), workers, linear)[0];
  return (losses.reshape({workers, -1}) * block.weights).sum(1);
}

at::Tensor SteppedLoss::values(const RowBlock& block, const at::Tensor& points) const {
  const at::NoGradGuard no_graph;
  return run(block, parts_of(points));
}

// A linear layer's gradient is the product of its slopes and its inputs. Adding that product
// straight to `out` saves the passes over the weights that take most of a small batch's time.
at::Tensor SteppedLoss::add_gradients(const RowBlock& block, const at::Tensor& points,
                                      const at::Tensor& out, double alpha, double beta) const {
  struct Layer {
    at::Tensor inputs;
    at::Tensor slopes;
  };
  const at::AutoGradMode graph(true);
  const std::vector<at::Tensor> leaves = leaves_of(points);
  std::map<std::size_t, Layer> layers;
  std::vector<at::Tensor> wanted{
      points.new_zeros({1, 1}).requires_grad_()};  // It keeps a layer without a bias in the graph.
  const at::Tensor values =
      run(block, leaves, [&](std::size_t k, const at::Tensor& x, const at::Tensor& b) {
        const at::Tensor rows = x.reshape({x.size(0), -1, x.size(-1)});
        const at::Tensor bias = !b.defined() ? wanted[0] : b.requires_grad() ? b : b + wanted[0];
        const at::Tensor z = at::baddbmm(bias.unsqueeze(1), rows, leaves[k].detach().mT());
        layers[k].inputs = rows.detach();
        z.register_hook([&layer = layers[k]](const at::Tensor& slopes) { layer.slopes = slopes; });
        std::vector<std::int64_t> sizes = x.sizes().vec();
        sizes.back() = z.size(2);
        return x.dim() == 3 ? z : z.view(sizes);
      });
  for (std::size_t k = 0; k < leaves.size(); ++k) {
    wanted.insert(wanted.end(), layers.contains(k) ? 0 : 1, leaves[k]);
  }
  const std::vector<at::Tensor> gradients =
      differentiate({values}, {at::ones_like(values)}, wanted, GraphUse::free);

  auto next = gradients.begin() + 1;
  const std::vector<at::Tensor> sums = parts_of(out);
  for (std::size_t k = 0; k < sums.size(); ++k) {
    const Layer* layer = layers.contains(k) ? &layers[k] : nullptr;
    // On the CPU that takes a call for each worker, which a small layer does not repay.
    if (layer != nullptr && layer->slopes.defined() &&
        (!out.is_cpu() || sums[k][0].numel() > 1 << 14)) {
      sums[k].baddbmm_(layer->slopes.mT(), layer->inputs, beta, alpha);
      continue;
    }
    beta == 0 ? sums[k].zero_() : beta == 1 ? sums[k] : sums[k].mul_(beta);
    if (layer == nullptr || layer->slopes.defined()) {
      sums[k].add_(layer == nullptr ? *next++ : layer->slopes.mT().bmm(layer->inputs), alpha);
    }
  }
  return values.detach();
}

std::function<at::Tensor(const at::Tensor&)> SteppedLoss::hessians(const RowBlock& block,
                                                                   const at::Tensor& points) const {
  const at::AutoGradMode graph(true);
  const std::vector<at::Tensor> leaves = leaves_of(points);
  const at::Tensor values = run(block, leaves);
  return [this, leaves,
          gradients = differentiate({values}, {at::ones_like(values)}, leaves, GraphUse::extend)](
             const at::Tensor& v) {
    std::vector<at::Tensor> parts = differentiate(gradients, parts_of(v), leaves, GraphUse::keep);
    for (at::Tensor& part : parts) {
      part = part.reshape({v.size(0), -1});
    }
    return at::cat(parts, 1);
  };
}

}  // namespace dingo
