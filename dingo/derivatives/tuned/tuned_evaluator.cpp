#include "dingo/derivatives/tuned/tuned_evaluator.h"

#include <ATen/ATen.h>

#include <utility>

namespace dingo::tuned {
namespace {

template <typename T>
T* row_of(const at::Tensor& vectors, std::int64_t i) {
  return static_cast<T*>(vectors.data_ptr()) + (i == 0 ? 0 : i * vectors.size(1));
}

template <typename T>
Sums<T> added_to(const at::Tensor& out, std::int64_t i, double factor) {
  return out.defined() ? Sums<T>{.factor = factor, .count = 1, .added = row_of<T>(out, i)}
                       : Sums<T>{.factor = factor};
}

}  // namespace

template <typename T>
TunedEvaluator<T>::TunedEvaluator(const RowLoss& loss)
    : loss_(&loss), passes_(std::make_shared<std::deque<Passes<T>>>()) {}

template <typename T>
void TunedEvaluator<T>::assign(std::vector<RowView<T>> workers) {
  views_ = std::move(workers);
}

template <typename T>
void TunedEvaluator<T>::assign(const RowView<T>& worker) {
  views_.assign(1, worker);
}

template <typename T>
std::unique_ptr<Evaluator> TunedEvaluator<T>::at(const at::Tensor& points) {
  auto there = std::make_unique<TunedEvaluator>(*loss_);
  there->passes_ = passes_;
  there->views_ = views_;
  there->points_ = points;
  return there;
}

// Lanes take whole workers. If there are too few, each pass shares its rows among the threads.
template <typename T>
template <typename Body>
void TunedEvaluator<T>::for_workers(const Body& body, double share) {
  const std::int64_t size = std::ssize(views_);
  const std::int64_t wanted =
      size > 1 ? lanes_for(static_cast<std::int64_t>(share * size * views_[0].work())) : 1;
  const std::int64_t lanes = wanted <= size ? wanted : 1;
  while (std::ssize(*passes_) < lanes) {
    passes_->emplace_back(*loss_);
  }
  run_lanes(lanes, size, [&](std::int64_t lane, std::int64_t begin, std::int64_t end) {
    for (std::int64_t i = begin; i < end; ++i) {
      body(i, (*passes_)[lane]);
    }
  });
}

template <typename T>
const T* TunedEvaluator<T>::point(std::int64_t i) const {
  TORCH_CHECK(points_.defined(), "at the common point, ask the sums over all workers");
  return row_of<T>(points_, i);
}

template <typename T>
void TunedEvaluator<T>::expand() {
  if (!points_.defined() || !caches_.empty()) {
    return;
  }
  for (const RowView<T>& rows : views_) {
    caches_.emplace_back(rows.x.outputs, rows.count());
  }
  for_workers([&](std::int64_t i, Passes<T>& passes) {
    passes.expand(views_[i], point(i), caches_[i], {});
    passes.find_curvature(views_[i], caches_[i]);
  });
}

template <typename T>
Evaluation TunedEvaluator<T>::evaluate(bool gradients) {
  const Evaluation sums{at::empty({std::ssize(views_)}, at::kDouble),
                        gradients ? at::zeros_like(points_) : at::Tensor()};
  double* values = sums.values.mutable_data_ptr<double>();
  for_workers([&](std::int64_t i, Passes<T>& passes) {
    values[i] =
        passes.evaluate(views_[i], point(i), added_to<T>(sums.gradients, i, views_[i].mean_factor));
  });
  return sums;
}

template <typename T>
at::Tensor TunedEvaluator<T>::batch_gradients(std::span<const Batch> batches) {
  const at::Tensor sums = at::zeros_like(points_);
  for_workers(
      [&](std::int64_t i, Passes<T>& passes) {
        const BatchRows<T> rows(views_[i], *loss_, batches[i]);
        passes.gradient(rows.view(), point(i), added_to<T>(sums, i, 1));
      },
      static_cast<double>(batches[0].rows.size()) / static_cast<double>(views_[0].count()));
  return sums;
}

template <typename T>
void TunedEvaluator<T>::add_products(const at::Tensor& v, const at::Tensor& out,
                                     const batch::Each<bool>& running) {
  expand();
  for_workers([&](std::int64_t i, Passes<T>& passes) {
    if (running[i]) {
      passes.products(views_[i], row_of<T>(v, i), added_to<T>(out, i, views_[i].mean_factor));
    }
  });
}

template <typename T>
void TunedEvaluator<T>::add_gradient_changes(const batch::Each<std::int64_t>& row,
                                             const at::Tensor& step, const at::Tensor& out) {
  expand();
  for_workers(
      [&](std::int64_t i, Passes<T>& passes) {
        RowView<T> rows = views_[i];
        if (!row.empty()) {
          rows.mean_factor *= static_cast<double>(rows.count());
          rows.begin += row[i];
          rows.end = rows.begin + 1;
          rows.tiles = nullptr;
        }
        passes.gradient_change(rows, row_of<T>(step, i), added_to<T>(out, i, rows.mean_factor));
      },
      row.empty() ? 1 : 0);
}

template class TunedEvaluator<float>;
template class TunedEvaluator<double>;

}  // namespace dingo::tuned
