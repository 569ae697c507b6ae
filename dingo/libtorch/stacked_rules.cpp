#include "dingo/libtorch/stacked_rules.h"

#include <ATen/ATen.h>
#include <torch/autograd.h>

#include <algorithm>

namespace dingo {
namespace {

struct Geometry {
  std::vector<std::int64_t> stride;
  std::vector<std::int64_t> padding;
  std::vector<std::int64_t> dilation;
  std::int64_t groups;
};

/// The sum of conv(x, w) s is linear in each of x, w and s. This is its derivative by the one at
/// `place`, of which only the shape counts. So its own derivatives are of the same kind, and take
/// one call each, where LibTorch's second derivative takes one for each group.
struct ConvolutionForm : torch::autograd::Function<ConvolutionForm> {
  static at::Tensor forward(torch::autograd::AutogradContext* context, const at::Tensor& x,
                            const at::Tensor& w, const at::Tensor& s, std::int64_t place,
                            const Geometry& shape) {
    context->save_for_backward({x, w, s});
    context->saved_data = {{"place", place},
                           {"stride", shape.stride},
                           {"padding", shape.padding},
                           {"dilation", shape.dilation},
                           {"groups", shape.groups}};
    const std::vector<std::int64_t> zeros(shape.stride.size());
    if (place == 2) {
      return at::convolution(x, w, {}, shape.stride, shape.padding, shape.dilation, false, zeros,
                             shape.groups);
    }
    const auto found =
        at::convolution_backward(s, x, w, {}, shape.stride, shape.padding, shape.dilation, false,
                                 zeros, shape.groups, {place == 0, place == 1, false});
    return place == 0 ? std::get<0>(found) : std::get<1>(found);
  }

  static torch::autograd::variable_list backward(torch::autograd::AutogradContext* context,
                                                 const torch::autograd::variable_list& slopes) {
    auto& saved = context->saved_data;
    const Geometry shape{saved["stride"].toIntVector(), saved["padding"].toIntVector(),
                         saved["dilation"].toIntVector(), saved["groups"].toInt()};
    const std::int64_t place = saved["place"].toInt();
    torch::autograd::variable_list factors = context->get_saved_variables();
    factors[place] = slopes[0];
    torch::autograd::variable_list results(5);
    for (std::int64_t other = 0; other < 3; ++other) {
      if (other != place && context->needs_input_grad(other)) {
        torch::autograd::variable_list given = factors;
        given[other] = given[other].detach();
        results[other] = apply(given[0], given[1], given[2], other, shape);
      }
    }
    return results;
  }
};

/// With one image for each worker, products with its patches are faster than the CPU's grouped
/// kernels.
at::Tensor by_patches(const at::Tensor& x, const at::Tensor& w, const Geometry& shape) {
  const at::Tensor padded = at::constant_pad_nd(
      x, {shape.padding[1], shape.padding[1], shape.padding[0], shape.padding[0]});
  const at::Tensor image = at::arange(padded[0].numel(), at::kLong).view(padded.sizes().slice(2));
  const at::Tensor places = image.unfold(1, w.size(3), shape.stride[0])
                                .unfold(2, w.size(4), shape.stride[1])
                                .permute({1, 2, 0, 3, 4});
  const at::Tensor patches = padded.flatten(1)
                                 .gather(1, places.flatten().expand({x.size(0), -1}))
                                 .view({x.size(0), -1, w[0][0].numel()});
  return w.flatten(2).bmm(patches.mT()).view({x.size(0), 1, -1, places.size(0), places.size(1)});
}

}  // namespace

at::Tensor class_loss(const std::string& name, const std::vector<c10::IValue>& arguments) {
  const bool of_logits = name == "aten::cross_entropy_loss";
  if (!(of_logits || name == "aten::nll_loss_nd" || name == "aten::nll_loss") ||
      arguments[0].toTensor().dim() < 2 || arguments[1].toTensor().scalar_type() != at::kLong ||
      (of_logits && arguments[5].toDouble() > 0)) {
    return {};
  }
  const at::Tensor logs =
      of_logits ? arguments[0].toTensor().log_softmax(1) : arguments[0].toTensor();
  const at::Tensor counted = arguments[1].toTensor().ne(arguments[4].toInt());
  const at::Tensor classes = arguments[1].toTensor() * counted;
  const at::Tensor by_class = arguments[2].toOptional<at::Tensor>().value_or(at::Tensor());
  const at::Tensor weights = by_class.defined() ? by_class.index({classes}) * counted : counted;
  const at::Tensor each =
      at::where(counted, -logs.gather(1, classes.unsqueeze(1)).squeeze(1) * weights, 0);
  const std::int64_t reduction = arguments[3].toInt();
  return reduction == at::Reduction::None  ? each
         : reduction == at::Reduction::Sum ? each.sum()
                                           : each.sum() / weights.sum();
}

// Each worker becomes a group of channels.
at::Tensor stacked_convolution(const std::vector<c10::IValue>& arguments) {
  const at::Tensor x = arguments[0].toTensor();
  const at::Tensor w = arguments[1].toTensor();
  const std::int64_t workers = x.size(0);
  const auto for_each_side = [&](const c10::IValue& sizes) {
    std::vector<std::int64_t> all = sizes.toIntVector();
    all.resize(w.dim() - 3, all.at(0));
    return all;
  };
  const bool by_name = arguments[4].isString();
  Geometry shape{for_each_side(arguments[3]),
                 by_name ? std::vector<std::int64_t>() : for_each_side(arguments[4]),
                 for_each_side(arguments[5]), workers * arguments[6].toInt()};
  for (std::size_t k = 0; by_name && k < shape.stride.size(); ++k) {
    const std::int64_t both =
        arguments[4].toStringRef() == "same" ? shape.dilation[k] * (w.sizes()[k + 3] - 1) : 0;
    shape.padding.push_back(both % 2 == 0 ? both / 2 : -1);
  }
  if (x.dim() != w.dim() || std::ranges::min(shape.padding) < 0) {
    return {};
  }
  const bool patches = x.is_cpu() && x.size(1) == 1 && shape.groups == workers &&
                       shape.dilation == std::vector<std::int64_t>{1, 1};
  const at::Tensor z = patches ? by_patches(x, w, shape)
                               : ConvolutionForm::apply(x.transpose(0, 1).flatten(1, 2),
                                                        w.flatten(0, 1), w.new_empty({0}), 2, shape)
                                     .unflatten(1, {workers, -1})
                                     .transpose(0, 1);
  const at::Tensor bias = arguments[2].toOptional<at::Tensor>().value_or(at::Tensor());
  std::vector<std::int64_t> sizes(z.dim(), 1);
  sizes[0] = workers;
  sizes[2] = -1;
  return bias.defined() ? z + bias.reshape(sizes) : z;
}

}  // namespace dingo
