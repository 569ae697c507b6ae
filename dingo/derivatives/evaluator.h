#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <memory>
#include <span>

#include "dingo/derivatives/derivatives.h"

namespace dingo {

/// The mean losses of a group of workers, without the penalty, each at a point. Every back end has
/// one, and it is the only code that computes a single worker's derivatives. WorkerGroup,
/// LocalProblem and CrewHessians are adapters of it.
///
/// A back end hands one out at the common point, where it uses what the sums over all workers have
/// cached. Points and vectors are contiguous matrices with a row for each worker, in the type of
/// the weights.
///
///     const auto there = workers.at(points);
///     there->add_products(v, out, running);  // out[i] += H_i(points[i]) v[i]
class Evaluator {
 public:
  virtual ~Evaluator() = default;

  /// The same workers at other points, which must not change while the result is used. It touches
  /// no cache of the common point, and lasts as long as this does.
  virtual std::unique_ptr<Evaluator> at(const at::Tensor& points) = 0;

  /// The values are float64.
  virtual Evaluation evaluate(bool gradients) = 0;
  /// From one batch for each worker, in which all rows have the same weight.
  virtual at::Tensor batch_gradients(std::span<const Batch> batches) = 0;
  /// Turns its own points into `shrink` times themselves, less `rate` times those gradients, if it
  /// has a faster way than forming them. If not, it does nothing and returns false.
  virtual bool descend(std::span<const Batch> /*batches*/, double /*rate*/, double /*shrink*/) {
    return false;
  }
  /// out += H v. A worker that is not `running` may be skipped.
  virtual void add_products(const at::Tensor& v, const at::Tensor& out,
                            const batch::Each<bool>& running) = 0;
  /// out += grad(w + step) - grad(w), for the loss of one row of each worker or, if `row` is empty,
  /// for its mean loss.
  virtual void add_gradient_changes(const batch::Each<std::int64_t>& row, const at::Tensor& step,
                                    const at::Tensor& out) = 0;
};

}  // namespace dingo
