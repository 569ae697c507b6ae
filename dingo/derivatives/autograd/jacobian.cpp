#include "dingo/derivatives/autograd/jacobian.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>

#include "dingo/derivatives/autograd/differentiate.h"
#include "dingo/derivatives/rounding.h"
#include "dingo/libtorch/graph_probe.h"
#include "dingo/libtorch/mapped.h"
#include "dingo/libtorch/row_gradients.h"
#include "dingo/libtorch/warnings.h"
#include "dingo/models/flatten.h"

namespace dingo {
namespace {

std::int64_t entries_of(const std::vector<at::Tensor>& tensors) {
  std::int64_t count = 0;
  for (const at::Tensor& tensor : tensors) {
    count += tensor.numel();
  }
  return count;
}

/// What a linear function makes of each unit vector, so many at a time.
at::Tensor images_of_units(const std::function<at::Tensor(const at::Tensor&)>& function,
                           std::int64_t size, std::int64_t together, const at::Tensor& like) {
  const SilenceTorch slow_operations;
  std::vector<at::Tensor> parts;
  for (std::int64_t begin = 0; begin < size; begin += together) {
    const at::Tensor units = like.new_zeros({std::min(together, size - begin), size});
    units.diagonal(begin).fill_(1);
    try {
      const Mapped mapped(units.size(0));
      parts.push_back(mapped.leave(function(mapped.enter(units))));
    } catch (const std::exception&) {
      // A hand-written backward pass may not allow that.
      for (const at::Tensor& unit : units.unbind()) {
        parts.push_back(function(unit).unsqueeze(0));
      }
    }
  }
  return at::cat(parts);
}

}  // namespace

at::Tensor ResidualGraph::values() const {
  const at::NoGradGuard no_graph;
  return joined(residuals_).to(parameters_[0].scalar_type());
}

at::Tensor ResidualGraph::transposed_times(const at::Tensor& u) const {
  return joined(differentiate(residuals_, split_like(u, residuals_), parameters_, GraphUse::keep));
}

at::Tensor ResidualGraph::times(const at::Tensor& v) {
  if (seeds_.empty()) {
    const at::AutoGradMode graph(true);
    for (const at::Tensor& part : residuals_) {
      seeds_.push_back(at::zeros_like(part).requires_grad_());
    }
    pulled_ = differentiate(residuals_, seeds_, parameters_, GraphUse::extend);
  }
  return joined(differentiate(pulled_, split_like(v, parameters_), seeds_, GraphUse::keep))
      .to(v.scalar_type());
}

std::int64_t ResidualGraph::bytes() const {
  return graph_bytes(residuals_);
}

at::Tensor ResidualGraph::matrix_by_rows(bool tested) const {
  const at::NoGradGuard no_graph;
  const std::int64_t d = entries_of(parameters_);
  at::Tensor matrix = parameters_[0].new_zeros({entries_of(residuals_), d});
  std::int64_t begin = 0;
  for (const at::Tensor& part : residuals_) {
    // The residuals of a single row may be as independent as rows.
    std::int64_t dim = 0;
    while (dim < part.dim() && part.size(dim) == 1) {
      ++dim;
    }
    if (dim == part.dim()) {
      matrix[begin++].copy_(
          joined(differentiate({part}, {at::ones_like(part)}, parameters_, GraphUse::keep)));
      continue;
    }
    const at::Tensor out = matrix.narrow(0, begin, part.numel()).view({part.size(dim), -1, d});
    for (std::int64_t k = 0; k < out.size(1); ++k) {
      const at::Tensor seed = part.new_full(part.sizes(), out.size(1) == 1 ? 1 : 0);
      if (out.size(1) > 1) {
        seed.view({out.size(0), -1}).select(1, k).fill_(1);
      }
      if (!add_row_gradients(part, seed, dim, parameters_, out.select(1, k))) {
        return {};
      }
    }
    begin += part.numel();
  }
  if (!tested) {
    return matrix;
  }
  const at::Tensor u = at::arange(1, matrix.size(0) + 1, matrix.options()).square_().sin_();
  const at::Tensor sizes = at::linalg_vector_norm(matrix, 2, {0});
  const at::Tensor allowed =
      (sizes + 1e-3 * sizes.max()) * std::sqrt(rounding_unit(u.scalar_type()));
  const at::Tensor gaps = (matrix.t().mv(u) - transposed_times(u)).abs_();
  return gaps.gt(allowed).any().item<bool>() ? at::Tensor() : matrix;
}

at::Tensor ResidualGraph::matrix_by_passes() {
  constexpr std::int64_t working_bytes = std::int64_t{32} << 20;
  const at::Tensor like = parameters_[0].detach();
  const std::int64_t n = entries_of(residuals_);
  const std::int64_t d = entries_of(parameters_);
  const std::int64_t together = std::max<std::int64_t>(working_bytes / (bytes() + 8 * (n + d)), 1);
  if (n <= 2 * d) {
    return images_of_units([&](const at::Tensor& u) { return transposed_times(u); }, n, together,
                           like);
  }
  times(like.new_zeros({d}));  // This extends the graph, which must not happen within a vmap.
  return images_of_units([&](const at::Tensor& v) { return times(v); }, d, together, like).t();
}

}  // namespace dingo
