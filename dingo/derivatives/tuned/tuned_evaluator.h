#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <deque>
#include <memory>
#include <vector>

#include "dingo/derivatives/evaluator.h"
#include "dingo/derivatives/tuned/passes.h"

namespace dingo::tuned {

/// Workers of a linear model on the CPU, by a pass over each one's rows.
template <typename T>
class TunedEvaluator final : public Evaluator {
 public:
  explicit TunedEvaluator(const RowLoss& loss);

  /// Turns to other workers, at the point of their views' cache. Views without one serve only `at`.
  void assign(std::vector<RowView<T>> workers);
  void assign(const RowView<T>& worker);

  std::unique_ptr<Evaluator> at(const at::Tensor& points) override;
  Evaluation evaluate(bool gradients) override;
  at::Tensor batch_gradients(std::span<const Batch> batches) override;
  void add_products(const at::Tensor& v, const at::Tensor& out,
                    const batch::Each<bool>& running) override;
  void add_gradient_changes(const batch::Each<std::int64_t>& row, const at::Tensor& step,
                            const at::Tensor& out) override;

 private:
  /// Calls body(i, passes) for each worker, of whose rows it goes over about that `share`.
  template <typename Body>
  void for_workers(const Body& body, double share = 1);
  /// Fills the caches of points that are not the common one.
  void expand();
  const T* point(std::int64_t i) const;

  const RowLoss* loss_;
  std::shared_ptr<std::deque<Passes<T>>> passes_;  ///< One for each lane, shared by all points.
  std::vector<RowView<T>> views_;
  at::Tensor points_;  ///< Undefined at the common point.
  std::vector<RowCache<T>> caches_;
};

}  // namespace dingo::tuned
