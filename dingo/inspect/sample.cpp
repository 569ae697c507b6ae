// A model on a few rows, and the comparing of what it gives.

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <span>
#include <utility>

#include "dingo/derivatives/autograd/binding.h"
#include "dingo/derivatives/autograd/differentiate.h"
#include "dingo/derivatives/autograd/model_call.h"
#include "dingo/derivatives/rounding.h"
#include "dingo/derivatives/stored_rows.h"
#include "dingo/inspect/probes.h"
#include "dingo/libtorch/call_reading.h"
#include "dingo/models/flatten.h"
#include "dingo/models/model.h"

namespace dingo {

RowBlock telling_rows(const Shards& shards, at::ScalarType dtype) {
  const std::int64_t n = shards.rows();
  at::Tensor keys = shards.targets.reshape({n, -1});
  if (keys.size(1) > 1) {
    keys = keys.is_floating_point() ? keys : keys.to(at::kFloat);
    keys = keys.mv(fixed_direction(keys[0], 0));
  }
  keys = keys.to(at::kCPU, at::kDouble).contiguous();
  const std::span key(keys.const_data_ptr<double>(), n);

  // Targets that seldom repeat are no classes.
  const auto most = static_cast<std::size_t>(std::min<std::int64_t>(n / 2, 1024));
  std::map<double, std::int64_t> firsts;
  for (std::int64_t row = 0; row < n && firsts.size() <= most; ++row) {
    firsts.try_emplace(key[row], row);
  }
  const auto [least, greatest] = std::ranges::minmax_element(key);
  std::vector<std::int64_t> rows{least - key.begin(), greatest - key.begin()};
  if (firsts.size() <= most) {
    for (const auto& entry : firsts) {
      rows.push_back(entry.second);
    }
  }
  for (std::int64_t k = 0; k < checked_rows; ++k) {
    rows.push_back(k * n / checked_rows);
  }
  std::ranges::sort(rows, {}, [&](std::int64_t row) { return std::pair(key[row], row); });
  rows.erase(std::ranges::unique(rows).begin(), rows.end());
  RowBlock block = StoredRows(shards, dtype, false).select(rows);
  block.x = in_natural_shape(block.x, shards.shape);
  return block;
}

at::Tensor cycled_rows(const at::Tensor& all, std::int64_t count) {
  return all.index_select(0, at::arange(count, all.options().dtype(at::kLong)) % all.size(0));
}

at::Tensor beside_start(const Subject& subject) {
  const at::Tensor& start = subject.start;
  const at::Tensor moved =
      start.addcmul(at::where(start.eq(0), 1e-2, start.abs()), fixed_direction(start, 0), 1e-2);
  return subject.project ? subject.project(moved, {}) : moved;
}

Evaluation mean_loss_at(Model& model, const at::Tensor& x, const at::Tensor& targets,
                        const at::Tensor& w) {
  Binding binding(model.trainable());
  const Binding::Hold bound(binding, w.clone());
  const at::AutoGradMode graph(true);
  const at::Tensor mean = summed_loss(model, x.detach(), targets.clone()) / x.size(0);
  const at::Tensor gradient =
      joined(differentiate({mean}, {at::ones_like(mean)}, binding.parameters(), GraphUse::free));
  return {mean.detach().unsqueeze(0), gradient.to(at::kDouble).unsqueeze(0)};
}

std::unique_ptr<Derivatives> sample_derivatives(Model& model, const at::Tensor& x,
                                                const at::Tensor& targets) {
  constexpr std::int64_t memory_budget = std::int64_t{1} << 32;
  const std::shared_ptr<Model> borrowed(&model, [](Model* /*owned elsewhere*/) {});
  return autograd_derivatives(borrowed, as_shard(x, targets), memory_budget);
}

Shards as_shard(const at::Tensor& x, const at::Tensor& targets) {
  return {.features = x.reshape({x.size(0), c10::multiply_integers(x.sizes().slice(1))}),
          .shape = x.sizes().slice(1).vec(),
          .targets = targets,
          .offsets = {0, x.size(0)},
          .total_rows = x.size(0)};
}

at::Tensor generic_point(Derivatives& derivatives, const at::Tensor& w) {
  const at::Tensor direction = fixed_direction(w, 0);
  const auto start = derivatives.evaluate(w.clone()).values.item<double>();
  for (int shrink = 0; shrink < 12; ++shrink) {
    at::Tensor point = w.add(direction, 0.1 * std::pow(0.25, shrink));
    try {
      const auto value = derivatives.evaluate(point).values.item<double>();
      if (std::abs(value - start) <= 0.5 * (1 + std::abs(start))) {
        return point;
      }
    } catch (const std::exception&) {
      continue;  // A model need not run so far away.
    }
  }
  return w;
}

double working_epsilon(Model& model, const at::Tensor& x, const at::Tensor& targets) {
  const at::AutoGradMode graph(true);
  if (uses_16_bits([&] { model.batch_loss(x.clone(), targets.clone()); })) {
    return 0x1p-8;
  }
  const bool float64 = x.scalar_type() != at::kFloat &&
                       model.trainable().at(0).scalar_type() == at::kDouble &&
                       model.batch_loss(x.clone(), targets.clone()).scalar_type() == at::kDouble;
  return rounding_unit(float64 ? at::kDouble : at::kFloat);
}

CheckResult judged(std::string name, double error, double tolerance, std::string explanation) {
  const bool passed = error <= tolerance;
  return {std::move(name), passed, error, tolerance, passed ? "" : std::move(explanation)};
}

double relative_gap(const at::Tensor& a, const at::Tensor& b, double floor) {
  const auto gap = (a - b).norm().item<double>();
  return gap == 0 ? 0 : gap / (at::maximum(a.norm(), b.norm()).item<double>() + floor);
}

double evaluation_gap(const Evaluation& a, const Evaluation& b, double floor) {
  return std::max(relative_gap(a.values, b.values, 1e-3),
                  std::pow(relative_gap(a.gradients, b.gradients, floor), 2));
}

}  // namespace dingo
