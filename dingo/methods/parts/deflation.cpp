#include "dingo/methods/parts/deflation.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <limits>

#include "dingo/cluster/rank_workers.h"
#include "dingo/cluster/supervisor.h"
#include "dingo/derivatives/stored_rows.h"
#include "dingo/libtorch/hooks.h"
#include "dingo/solvers/subspace.h"

namespace dingo {

at::Tensor deflation_basis(const Cluster& cluster, const LinearShape& shape, std::int64_t count,
                           double shift, const at::TensorOptions& like, std::int64_t sampled_rows) {
  constexpr std::int64_t oversampling = 8;
  const std::int64_t width = problem_of(cluster).train.features.size(1) + (shape.intercept ? 1 : 0);
  const at::Tensor draws =
      at::randn({std::min(count + oversampling, width), width},
                host_generator(cluster.random("deflation").next()), at::kDouble);
  const auto gram = [&](const at::Tensor& vectors) {
    return cluster.gram_products_beside_driver(
        vectors.to(like),
        sampled_rows > 0 ? sampled_rows : std::numeric_limits<std::int64_t>::max());
  };
  const auto shifted = [&](const at::Tensor& q) {
    const at::Tensor product = gram(q).to(at::kDouble);
    return product + q * (shift + 1e-6 * product.norm() + 1e-100);
  };
  const at::Tensor sketch = nystrom_sketch(shifted, gram(draws), 0);
  const at::Tensor values = sketch.square().sum(1, true);
  const std::int64_t next = std::max<std::int64_t>(values.numel() - 1 - count, 0);
  const at::Tensor factors = ((1 - values[next] / values) / values).sqrt().nan_to_num(0, 0, 0);
  return (sketch * factors).slice(0, next + 1).to(like);
}

at::Tensor deflated(const LinearShape& shape, const at::Tensor& basis, const at::Tensor& r) {
  const std::int64_t features = basis.size(1) - (shape.intercept ? 1 : 0);
  at::Tensor rows = r.slice(0, 0, shape.outputs * features).view({shape.outputs, features});
  if (shape.intercept) {
    rows = at::column_stack({rows, r.slice(0, shape.outputs * features)});
  }
  rows = rows.addmm(rows.mm(basis.t()), basis, 1, -1);
  return shape.intercept ? at::cat({rows.slice(1, 0, features).flatten(), rows.select(1, features)})
                         : rows.flatten();
}

std::function<at::Tensor(const at::Tensor&)> input_whitening(const Cluster& cluster, State& state,
                                                             std::int64_t count) {
  constexpr std::int64_t rows = 2048;
  const Problem& problem = problem_of(cluster);
  count = std::min(count, problem.train.features.size(1) / 4);
  if (count == 0) {
    return nullptr;
  }
  const std::vector<at::Tensor> parameters = problem.model->trainable();
  const at::Tensor& x = problem.train.features;
  if (parameters[0].dim() != 2 || parameters[0].size(1) != x.size(1) ||
      x.scalar_type() == at::kLong) {
    return nullptr;
  }
  const std::int64_t outputs = parameters[0].size(0);
  const LinearShape layer{outputs,
                          parameters.size() > 1 && parameters[1].sizes().equals({outputs})};
  at::Tensor& basis = state.tensors["whitening"];
  double& gain = state.numbers["whitening"];
  if (!basis.defined()) {
    basis = deflation_basis(cluster, layer, count, 0, state.w.options(), rows);
    // The flattened directions now share about the variance of the least. A half suits the scale of
    // the other layers' inputs.
    const at::Tensor least = basis.slice(0, 0, 1);
    const at::Tensor spread = cluster.gram_products_beside_driver(least, rows) * least;
    const auto variance = (spread.sum() / least.square().sum()).item<double>();
    gain = variance > 0 ? 0.5 / variance : 1;
  }
  return [layer, basis, gain, size = outputs * basis.size(1)](const at::Tensor& r) {
    return at::cat({deflated(layer, basis, r.slice(0, 0, size)).mul_(gain), r.slice(0, size)});
  };
}

Task add_squares_task(Cluster& cluster) {
  if (!cluster.linear_shape()) {
    throw InputError("scale_features needs a linear model; set it to false");
  }
  const Problem& problem = problem_of(cluster);
  return add_cut_task(cluster, problem.start.scalar_type(), Cut::exact,
                      [&train = problem.train](Workers& workers, const Message&) {
                        const std::optional<std::int64_t> one = RankWorkers::only(workers);
                        return Message{share_of_mean_squares(one ? one_shard(train, *one) : train)};
                      });
}

at::Tensor feature_scales(Cluster& cluster, Task squares, const at::Tensor& like_w) {
  const at::Tensor means = cluster.exchange(squares).vectors;
  const std::int64_t outputs = cluster.linear_shape().value_or(LinearShape()).outputs;
  return scale_of_columns(means, outputs, cluster.l2(), like_w).reciprocal_();
}

}  // namespace dingo
