#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <vector>

#include "dingo/derivatives/autograd/stepped_loss.h"
#include "dingo/derivatives/evaluator.h"
#include "dingo/derivatives/tensor/cohort.h"

namespace dingo {

/// A cohort's workers in step, for any model.
class SteppedEvaluator final : public Evaluator {
 public:
  /// Of each worker's rows.
  struct Limits {
    std::int64_t at_once = 2;
    std::int64_t kept = 0;  ///< Those whose graph serves all the products at a point.
  };

  /// At `w`, which is the common point or has a row for each worker. The cohort must outlive it.
  SteppedEvaluator(const SteppedLoss& loss, const tensor::Cohort& cohort, Limits limits,
                   const at::Tensor& w);

  std::unique_ptr<Evaluator> at(const at::Tensor& points) override;
  Evaluation evaluate(bool gradients) override;
  at::Tensor batch_gradients(std::span<const Batch> batches) override;
  bool descend(std::span<const Batch> batches, double rate, double shrink) override;
  void add_products(const at::Tensor& v, const at::Tensor& out,
                    const batch::Each<bool>& running) override;
  void add_gradient_changes(const batch::Each<std::int64_t>& row, const at::Tensor& step,
                            const at::Tensor& out) override;

 private:
  /// As many rows of each worker, one worker after another, with weights as SteppedLoss takes them.
  using Piece = Batch;
  using Pieces = std::vector<Piece>;

  Pieces pieces_of(std::span<const Batch> batches) const;
  /// Of the workers' mean losses.
  const Pieces& all_pieces();
  RowBlock block_of(const Piece& piece) const;
  Evaluation sum(const Pieces& pieces, const at::Tensor& points, bool gradients) const;

  const SteppedLoss* loss_;
  const tensor::Cohort* cohort_;
  Limits limits_;
  at::Tensor points_;
  std::shared_ptr<Pieces> all_ = std::make_shared<Pieces>();
  std::vector<std::function<at::Tensor(const at::Tensor&)>> hessians_;  ///< Of the first pieces.
  at::Tensor gradients_;  ///< Once a change has needed them.
};

}  // namespace dingo
