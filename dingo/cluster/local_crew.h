#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <map>
#include <span>
#include <vector>

#include "dingo/cluster/crew.h"
#include "dingo/cluster/trainer.h"
#include "dingo/cluster/worker_state.h"
#include "dingo/derivatives/backend.h"
#include "dingo/problem/penalty.h"

namespace dingo {

/// What the crews of one exchange have in common.
struct CrewContext {
  const Problem* problem = nullptr;
  Backend* backend = nullptr;
  WorkerState* state = nullptr;
  at::Tensor point;
  std::int64_t iteration = 0;
  std::int64_t exchange = 0;  ///< Within the iteration.
  Trainer* trainer = nullptr;
};

/// A crew of this process's workers.
class LocalCrew final : public Crew {
 public:
  LocalCrew(const CrewContext& context, std::span<const std::int64_t> locals, Evaluator& evaluator)
      : context_(&context),
        shards_(&context.problem->train),
        locals_(locals),
        evaluator_(&evaluator),
        penalty_(*context.problem) {}

  std::int64_t size() const override { return std::ssize(locals_); }
  std::int64_t worker(std::int64_t i) const override { return shards_->first_worker + locals_[i]; }
  std::int64_t rows(std::int64_t i) const override { return shards_->rows_of(locals_[i]); }
  double share(std::int64_t i) const override { return shards_->share_of(locals_[i]); }
  std::int64_t iteration() const override { return context_->iteration; }

  at::Tensor point() const override;
  at::Tensor& state(Slot slot) override;
  at::Tensor values(const at::Tensor& points) override;
  Evaluation evaluate(const at::Tensor& points) override;
  at::Tensor gradients(const at::Tensor& points) override;
  at::Tensor batch_gradients(const at::Tensor& points, double fraction) override;
  Rows draw_rows(const std::vector<std::int64_t>& counts) override;
  at::Tensor gradients_on(const at::Tensor& points, const Rows& chosen) override;
  void descend(const at::Tensor& points, const Rows& chosen, double rate) override;
  std::unique_ptr<CrewHessians> hessians(const at::Tensor& points, double shift) override;
  Workspace& workspace() override { return workspace_; }
  Random random(std::string_view purpose, std::int64_t i) const override;

  /// Call when the task is done.
  void store_state();
  std::int64_t products() const { return products_; }

 private:
  class Hessians;

  /// As an Evaluator takes them.
  at::Tensor one_for_each(const at::Tensor& vectors) const;

  std::vector<Batch> batches_of(const Rows& chosen) const;

  const CrewContext* context_;
  const Shards* shards_;
  std::span<const std::int64_t> locals_;
  Evaluator* evaluator_;
  Penalty penalty_;
  std::map<Slot, at::Tensor> state_;
  std::vector<Random> streams_;
  std::vector<std::vector<std::int64_t>> shuffled_;  ///< Each worker's rows.
  Workspace workspace_;
  std::int64_t products_ = 0;
  std::int64_t trained_batches_ = 0;
};

/// Of a shard's `rows`, and at least one.
std::int64_t batch_size(double fraction, std::int64_t rows);

}  // namespace dingo
