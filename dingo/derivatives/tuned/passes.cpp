#include "dingo/derivatives/tuned/passes.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "dingo/derivatives/tuned/lane_sums.h"
#include "dingo/derivatives/tuned/sweep.h"

namespace dingo::tuned {

/// What the body of a pass works with.
template <typename T>
struct AtWork {
  Lane<T>& lane;
  Sweep<T> sweep;
  double factor;
  T* sums;
  std::int64_t dimension;

  /// By Kahan's summation, since a line search compares the last digits of long sums. Each value is
  /// followed by what it has lost.
  void add_value(std::int64_t t, double value) {
    double* sum = &lane.values[2 * t];
    const double term = value + sum[1];
    const double before = std::exchange(sum[0], sum[0] + term);
    sum[1] = std::isfinite(sum[0]) ? term - (sum[0] - before) : 0;
  }
  /// Sum `t` gains X' z. Overwrites `z`.
  void accumulate(Block block, T* z, std::int64_t t) {
    sweep.accumulate(block, factor, z, sums + t * dimension);
  }
};

namespace {

/// The rows' part of one of their cache's buffers, as a matrix that shares its memory.
template <typename T>
at::Tensor cached_matrix(const RowView<T>& rows, const Buffer<T>& buffer, std::int64_t planes) {
  return at::from_blob(rows.cached(buffer, rows.begin), {planes, rows.count()},
                       {rows.cache->stride, 1}, c10::CppTypeToScalarType<T>::value);
}

template <typename T>
at::Tensor labels_of(const RowView<T>& rows) {
  return rows.labels->narrow(0, rows.begin + rows.label_shift, rows.count());
}

template <typename T>
at::Tensor weights_of(const RowView<T>& rows) {
  return rows.weights == nullptr ? at::Tensor()
                                 : at::from_blob(const_cast<double*>(rows.weights) + rows.begin,
                                                 {rows.count()}, at::kDouble);
}

/// Products of smaller numbers would be subnormal, which some CPUs handle very slowly.
template <typename T>
at::Tensor without_specks(const at::Tensor& values) {
  const at::Tensor narrow = values.to(c10::CppTypeToScalarType<T>::value);
  return std::is_same_v<T, float> ? at::hardshrink(narrow, 1e-25) : narrow;
}

}  // namespace

// A single lane that adds to the caller's vector needs no sums, whatever the dimension.
template <typename T>
std::vector<Lane<T>> Passes<T>::take_lanes(const Design& x, std::int64_t count,
                                           const Sums<T>& sums) {
  const bool summing = sums.wide != nullptr || (sums.added != nullptr && count > 1);
  std::vector<Lane<T>> lanes;
  std::int64_t vectors = sums.count;
  if (sums.count <= 1) {
    if (summing && std::exchange(kept_dimension_, x.weights()) != x.weights()) {
      kept_.clear();
    }
    kept_dimension_ = summing || std::ssize(kept_) >= count ? kept_dimension_ : 0;
    lanes = std::move(kept_);
    vectors = summing ? 1 : 0;
  }
  while (std::ssize(lanes) > count) {
    lanes.pop_back();
  }
  while (std::ssize(lanes) < count) {
    lanes.emplace_back(x, vectors, 0, flush_rows_);
  }
  return lanes;
}

template <typename T>
template <typename Body>
void Passes<T>::over_blocks(const RowView<T>& rows, std::span<double> values, const Sums<T>& sums,
                            const Body& body) {
  const Design& x = rows.x;
  const std::int64_t count = lanes_for(rows.work());
  std::vector<Lane<T>> lanes = take_lanes(x, count, sums);
  run_lanes(count, count, [&](std::int64_t k, std::int64_t, std::int64_t) {
    Lane<T>& lane = lanes[k];
    lane.values.assign(2 * values.size(), 0);
    AtWork<T> work{lane,
                   {x, x.row_starts != nullptr ? sparse_ : dense_, rows.tiles},
                   sums.wide != nullptr ? 1 : sums.factor,
                   sums.added != nullptr && k == 0 ? sums.added : lane.partial(0),
                   x.weights()};
    work.sweep.over(rows.begin, rows.end, k, count, [&](Block block) {
      body(work, block);
      lane.added(sums.wide != nullptr ? block.count : 0);
    });
  });
  for (std::size_t t = 0; t < values.size(); ++t) {
    double sum = 0;
    for (const Lane<T>& lane : lanes) {
      sum += lane.values[2 * t];
    }
    values[t] = sum * sums.factor;
  }
  for (std::int64_t t = 0; sums.wide != nullptr && t < sums.count; ++t) {
    drain_lanes(lanes, x, t, sums.factor, sums.wide + t * x.weights());
  }
  for (std::int64_t k = 1; sums.added != nullptr && k < count; ++k) {
    drain_into(lanes[k], x.weights(), sums.added);
  }
  if (sums.count <= 1) {
    kept_ = std::move(lanes);
  }
}

template <typename T>
at::Tensor Passes<T>::logits(const RowView<T>& rows, const T* v) {
  const at::Tensor z =
      at::empty({rows.x.outputs, rows.count()}, c10::CppTypeToScalarType<T>::value);
  T* to = z.mutable_data_ptr<T>();
  over_blocks(rows, {}, {}, [&](AtWork<T>& work, Block block) {
    work.sweep.multiply(block, v, work.lane.logits.data());
    copy_rows(work.lane.logits.data(), block_rows, to + (block.begin - rows.begin), rows.count(),
              rows.x.outputs, block.count);
  });
  return z;
}

template <typename T>
void Passes<T>::pull_back(const RowView<T>& rows, const std::vector<at::Tensor>& each,
                          const Sums<T>& sums) {
  over_blocks(rows, {}, sums, [&](AtWork<T>& work, Block block) {
    for (std::int64_t t = 0; t < sums.count; ++t) {
      copy_rows(each[t].const_data_ptr<T>() + (block.begin - rows.begin), rows.count(),
                work.lane.slope.data(), block_rows, rows.x.outputs, block.count);
      work.accumulate(block, work.lane.slope.data(), t);
    }
  });
}

template <typename T>
void Passes<T>::closed_losses(const RowView<T>& rows, const LinearForm& form, const Trial& trial,
                              const Sums<T>& sums) {
  const std::int64_t points = std::max<std::int64_t>(std::ssize(trial.steps), 1);
  const std::span values(trial.values, trial.values != nullptr ? points : 0);
  over_blocks(rows, values, sums, [&](AtWork<T>& work, Block block) {
    Lane<T>& lane = work.lane;
    work.sweep.multiply(block, trial.v, lane.logits.data());
    for (std::int64_t t = 0; t < points; ++t) {
      const Logits<T> z = trial.steps.empty()
                              ? Logits<T>{lane.logits.data()}
                              : Logits<T>{rows.cached(rows.cache->logits, block.begin),
                                          rows.cache->stride, lane.logits.data(), trial.steps[t]};
      T* slope = sums.count > 0 || trial.keep != nullptr ? lane.slope.data() : nullptr;
      const double value =
          dense_.loss(form, rows.logits(block.begin, z), rows.targets + block.begin, block.count,
                      slope, trial.keep != nullptr ? lane.curvature.data() : nullptr);
      if (!values.empty()) {
        work.add_value(t, value);
      }
      if (trial.keep != nullptr) {
        for (const auto& [from, to] : {std::pair{&lane.logits, &trial.keep->logits},
                                       {&lane.slope, &trial.keep->slope},
                                       {&lane.curvature, &trial.keep->curvature}}) {
          copy_rows(from->data(), block_rows, rows.cached(*to, block.begin), trial.keep->stride,
                    form.outputs, block.count);
        }
      }
      for (std::int64_t k = 0; trial.less_cached_slope && k < form.outputs; ++k) {
        const T* before = rows.cached(rows.cache->slope, block.begin) + k * rows.cache->stride;
        std::transform(slope + k * block_rows, slope + k * block_rows + block.count, before,
                       slope + k * block_rows, std::minus());
      }
      if (sums.count > 0) {
        work.accumulate(block, slope, t);
      }
    }
  });
}

template <typename T>
void Passes<T>::called_losses(const RowView<T>& rows, const Trial& trial, const Sums<T>& sums) {
  const std::int64_t outputs = rows.x.outputs;
  const at::Tensor change = logits(rows, trial.v);
  const at::Tensor labels = labels_of(rows);
  const at::Tensor weights = weights_of(rows);
  const Order order = sums.count > 0 || trial.keep != nullptr ? Order::slope : Order::value;
  std::vector<at::Tensor> slopes;
  for (std::size_t t = 0; t < std::max<std::size_t>(trial.steps.size(), 1); ++t) {
    const at::Tensor z =
        trial.steps.empty()
            ? change
            : cached_matrix(rows, rows.cache->logits, outputs).add(change, trial.steps[t]);
    const LogitTerms terms = loss_->terms(z, labels, order);
    if (trial.values != nullptr) {
      trial.values[t] = terms.sum(rows.count(), weights).template item<double>() * sums.factor;
    }
    if (order == Order::value) {
      continue;
    }
    const at::Tensor& slope = slopes.emplace_back(
        without_specks<T>(weights.defined() ? terms.slope * weights : terms.slope).contiguous());
    if (trial.keep != nullptr) {
      cached_matrix(rows, trial.keep->logits, outputs).copy_(z);
      cached_matrix(rows, trial.keep->slope, outputs).copy_(slope);
    }
    if (trial.less_cached_slope) {
      slopes.back() = slope - cached_matrix(rows, rows.cache->slope, outputs);
    }
  }
  if (sums.count > 0) {
    pull_back(rows, slopes, sums);
  }
}

template <typename T>
void Passes<T>::losses(const RowView<T>& rows, const Trial& trial, const Sums<T>& sums) {
  const std::optional<LinearForm>& form = loss_->form;
  form ? closed_losses(rows, *form, trial, sums) : called_losses(rows, trial, sums);
}

template <typename T>
double Passes<T>::evaluate(const RowView<T>& rows, const T* w, const Sums<T>& gradient) {
  double value = 0;
  losses(rows, {.v = w, .values = &value}, gradient);
  return value;
}

template <typename T>
double Passes<T>::expand(RowView<T>& rows, const T* w, RowCache<T>& cache,
                         const Sums<T>& gradient) {
  const std::optional<LinearForm>& form = loss_->form;
  rows.cache = &cache;
  rows.first_cached = rows.begin;
  rows.kind =
      form && form->couples_outputs() ? Curvature::Kind::softmax : Curvature::Kind::diagonal;
  rows.graph = nullptr;
  double value = 0;
  losses(rows, {.v = w, .values = &value, .keep = &cache}, gradient);
  return value;
}

template <typename T>
void Passes<T>::gradient(const RowView<T>& rows, const T* w, const Sums<T>& gradient) {
  losses(rows, {.v = w}, gradient);
}

template <typename T>
void Passes<T>::along(const RowView<T>& rows, const T* p, std::span<const double> steps,
                      double* values, const Sums<T>& gradients) {
  losses(rows, {.v = p, .steps = steps, .values = values}, gradients);
}

template <typename T>
void Passes<T>::gradient_change(const RowView<T>& rows, const T* step, const Sums<T>& change) {
  constexpr std::array whole{1.0};
  losses(rows, {.v = step, .steps = whole, .less_cached_slope = true}, change);
}

template <typename T>
Curvature Passes<T>::curvature_of(const RowView<T>& rows) const {
  const at::Tensor z = cached_matrix(rows, rows.cache->logits, rows.x.outputs);
  return loss_->terms(z, labels_of(rows), Order::curvature).curvature;
}

template <typename T>
Curvature Passes<T>::cached_curvature(const RowView<T>& rows) const {
  const at::Tensor planes = cached_matrix(rows, rows.cache->curvature, rows.curvature_planes());
  if (rows.kind != Curvature::Kind::blocks) {
    return {rows.kind, planes};
  }
  const at::Tensor a = at::arange(rows.x.outputs);
  const at::Tensor high = at::maximum(a, a.unsqueeze(1));
  return {rows.kind,
          planes.index({(high * (high + 1)).div(2, "floor") + at::minimum(a, a.unsqueeze(1))})};
}

template <typename T>
void Passes<T>::find_curvature(RowView<T>& rows, RowCache<T>& cache) {
  if (loss_->form) {
    return;
  }
  const Curvature found = curvature_of(rows);
  rows.kind = found.kind;
  if (found.kind == Curvature::Kind::graph) {
    rows.graph = std::make_shared<Curvature>(found);
    return;
  }
  if (const std::int64_t size = rows.curvature_planes() * cache.stride;
      cache.curvature.size() < size) {
    cache.curvature = Buffer<T>(size);
  }
  const at::Tensor planes = cached_matrix(rows, cache.curvature, rows.curvature_planes());
  if (found.kind != Curvature::Kind::blocks) {
    planes.copy_(without_specks<T>(found.planes));
    return;
  }
  for (std::int64_t a = 0; a < rows.x.outputs; ++a) {
    planes.narrow(0, a * (a + 1) / 2, a + 1)
        .copy_(without_specks<T>(found.planes[a].narrow(0, 0, a + 1)));
  }
}

template <typename T>
void Passes<T>::products(RowView<T>& rows, const T* vectors, const Sums<T>& sums) {
  const std::int64_t d = rows.x.weights();
  if (rows.kind == Curvature::Kind::graph) {
    rows.graph = rows.graph ? rows.graph : std::make_shared<Curvature>(curvature_of(rows));
    const at::Tensor weights = weights_of(rows);
    std::vector<at::Tensor> curved;
    for (std::int64_t t = 0; t < sums.count; ++t) {
      const at::Tensor u = rows.graph->times(logits(rows, vectors + t * d));
      curved.push_back(without_specks<T>(weights.defined() ? u * weights : u).contiguous());
    }
    return pull_back(rows, curved, sums);
  }
  // The kernel asks of the form only whether it couples the outputs.
  using Loss = LinearForm::Loss;
  const LinearForm like{rows.kind == Curvature::Kind::softmax ? Loss::softmax : Loss::squared,
                        rows.x.outputs};
  over_blocks(rows, {}, sums, [&](AtWork<T>& work, Block block) {
    const T* curvature = rows.cached(rows.cache->curvature, block.begin);
    for (std::int64_t t = 0; t < sums.count; ++t) {
      T* z = work.lane.logits.data();
      work.sweep.multiply(block, vectors + t * d, z);
      if (rows.kind == Curvature::Kind::blocks) {
        const T* u = std::exchange(z, work.lane.slope.data());
        dense_.curve_blocks(curvature, rows.cache->stride, like.outputs, block.count, u, z);
      } else {
        dense_.curve(like, curvature, rows.cache->stride, block.count, z);
      }
      rows.weigh(block, z);
      work.accumulate(block, z, t);
    }
  });
}

template class Passes<float>;
template class Passes<double>;

}  // namespace dingo::tuned
