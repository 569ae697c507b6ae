#include <ATen/ATen.h>

#include <algorithm>
#include <map>
#include <utility>

#include "dingo/derivatives/block_loss.h"
#include "dingo/derivatives/chunked_loss.h"

namespace dingo {
namespace {

/// Each worker's problem in turn, in the coordinates of the weights.
class BlockwiseWorker final : public LocalProblem {
 public:
  BlockwiseWorker(ChunkedLoss& chunked, const Shards& shards, const LocalSolve& job)
      : chunked_(chunked),
        shards_(shards),
        shift_(job.shift),
        results_(at::empty({job.results, job.given.size(1)}, job.given.options())),
        given_(job.given.unbind()),
        result_rows_(results_.unbind()) {}

  void become(std::int64_t local) {
    local_ = local;
    chunks_ = chunked_.cut(shards_.offsets[local], shards_.offsets[local + 1]);
    chunked_.make_room(chunks_);
    gradient_.reset();
    results_.zero_();
  }
  const at::Tensor& results() const { return results_; }
  std::int64_t products() const { return products_; }

  std::int64_t worker() const override { return shards_.first_worker + local_; }
  std::int64_t rows() const override { return shards_.rows_of(local_); }
  const at::Tensor& given(std::int64_t k) const override { return given_.at(k); }
  const at::Tensor& result(std::int64_t k) override { return result_rows_.at(k); }

  void apply(const at::Tensor& x, const at::Tensor& y) override {
    at::Tensor sum = chunked_.hessian(chunks_.front())->times(x);
    for (std::size_t k = 1; k < chunks_.size(); ++k) {
      sum = sum.to(at::kDouble).add_(chunked_.hessian(chunks_[k])->times(x));
    }
    y.copy_(sum.div_(rows()).add_(x, shift_));
    ++products_;
  }

  void gradient_change(std::int64_t row, const at::Tensor& step, const at::Tensor& out) override {
    const at::Tensor& w = chunked_.point();
    at::Tensor change;
    if (row == all_rows) {
      if (!gradient_.defined()) {
        gradient_ = chunked_.gradient(chunks_, w);
      }
      change = (chunked_.gradient(chunks_, w + step) - gradient_) / rows();
    } else {
      const std::int64_t begin = shards_.offsets[local_] + row;
      const RowChunks one{{begin, begin + 1}};
      change = chunked_.gradient(one, w + step) - chunked_.gradient(one, w);
    }
    out.copy_(change.add_(step, shift_));
  }

 private:
  ChunkedLoss& chunked_;
  const Shards& shards_;
  double shift_;
  at::Tensor results_;
  std::vector<at::Tensor> given_;
  std::vector<at::Tensor> result_rows_;
  std::int64_t local_ = 0;
  RowChunks chunks_;
  at::Tensor gradient_;
  std::int64_t products_ = 0;
};

/// Weighting worker i's mean by s_i/n gives every row the weight 1/n, so all but the local solves
/// ignore where one shard ends and the next begins.
class BlockwiseDerivatives final : public Derivatives {
 public:
  BlockwiseDerivatives(std::unique_ptr<BlockLoss> loss, Shards shards, at::ScalarType dtype,
                       std::int64_t memory_budget)
      : shards_(std::move(shards)),
        chunked_(std::move(loss),
                 {scaled_features(shards_.features, shards_.scale, dtype), shards_.targets},
                 memory_budget),
        chunks_(chunked_.cut_shards(shards_.offsets)),
        float64_(shards_.features.options().dtype(at::kDouble)) {}

  Evaluation evaluate(const at::Tensor& w) override {
    return average(1, w.numel(), true,
                   [&](const RowBlock& block) { return chunked_.loss().sum(block, w, true); });
  }

  at::Tensor count_correct(const at::Tensor& w) override {
    if (!chunked_.loss().classifies()) {
      return {};
    }
    at::Tensor correct = at::zeros({}, float64_.dtype(at::kLong));
    for (const RowChunk& chunk : chunks_) {
      const RowBlock block = chunked_.block(chunk);
      correct += chunked_.loss().predict(block, w).eq(block.targets).sum();
    }
    return correct;
  }

  void move_to(const at::Tensor& w) override { chunked_.move_to(w); }

  Evaluation along(const at::Tensor& p, std::span<const double> steps, bool gradients) override {
    return average(std::ssize(steps), p.numel(), gradients, [&](const RowBlock& block) {
      return chunked_.loss().sums_along(block, chunked_.point(), p, steps, gradients);
    });
  }

  Evaluation here() override { return evaluate(chunked_.point()); }

  at::Tensor hessian_products(const at::Tensor& vectors) override {
    const at::Tensor total = at::zeros(vectors.sizes(), float64_);
    chunked_.make_room(chunks_);
    for (const RowChunk& chunk : chunks_) {
      const std::shared_ptr<BlockHessian> hessian = chunked_.hessian(chunk);
      for (std::int64_t k = 0; k < vectors.size(0); ++k) {
        total[k].add_(hessian->times(vectors[k]));
      }
    }
    products_ += shards_.workers() * vectors.size(0);
    return total.div_(shards_.total_rows);
  }

  at::Tensor batch_gradient(const Batch& batch) override {
    // A model may return only its mean loss, so rows go through it together with those of the same
    // weight. The shards have at most two sizes, and so a batch has few weights.
    std::map<double, std::vector<std::int64_t>> rows_by_weight;
    for (std::size_t k = 0; k < batch.rows.size(); ++k) {
      rows_by_weight[batch.weights[k]].push_back(batch.rows[k]);
    }
    const RowBlock& all = chunked_.rows();
    at::Tensor total = at::zeros_like(chunked_.point(), float64_);
    for (const auto& [weight, rows] : rows_by_weight) {
      const at::Tensor indices = at::tensor(rows, at::kLong).to(all.x.device());
      for (const RowChunk& chunk : chunked_.cut(0, std::ssize(rows))) {
        const at::Tensor some = indices.narrow(0, chunk.begin, chunk.rows());
        const RowBlock block{all.x.index_select(0, some), all.targets.index_select(0, some)};
        total.add_(chunked_.loss().sum(block, chunked_.point(), true).gradients[0], weight);
      }
    }
    return total;
  }

  at::Tensor solve_locally(const LocalSolve& job) override {
    at::Tensor total = at::zeros({job.results, job.given.size(1)}, float64_);
    const std::int64_t workers =
        job.first_only ? std::min<std::int64_t>(shards_.workers(), 1) : shards_.workers();
    BlockwiseWorker worker(chunked_, shards_, job);
    for (std::int64_t local = 0; local < workers; ++local) {
      worker.become(local);
      job.solve(worker);
      const double share = static_cast<double>(worker.rows()) / shards_.total_rows;
      total.add_(worker.results(), job.first_only ? 1 : share);
    }
    products_ += worker.products();
    return total;
  }

  std::int64_t products() const override { return products_; }

 private:
  template <typename Sums>
  Evaluation average(std::int64_t points, std::int64_t size, bool gradients, const Sums& sums) {
    Evaluation total{at::zeros({points}, float64_),
                     gradients ? at::zeros({points, size}, float64_) : at::Tensor()};
    for (const RowChunk& chunk : chunks_) {
      const Evaluation part = sums(chunked_.block(chunk));
      total.values += part.values;
      if (gradients) {
        total.gradients += part.gradients;
      }
    }
    total.values /= shards_.total_rows;
    if (gradients) {
      total.gradients /= shards_.total_rows;
    }
    return total;
  }

  Shards shards_;
  ChunkedLoss chunked_;
  RowChunks chunks_;
  at::TensorOptions float64_;
  std::int64_t products_ = 0;
};

}  // namespace

std::unique_ptr<Derivatives> blockwise_derivatives(std::unique_ptr<BlockLoss> loss, Shards shards,
                                                   at::ScalarType dtype,
                                                   std::int64_t memory_budget) {
  return std::make_unique<BlockwiseDerivatives>(std::move(loss), std::move(shards), dtype,
                                                memory_budget);
}

at::Tensor scaled_features(const at::Tensor& stored, double scale, at::ScalarType dtype) {
  if (scale == 1) {
    return stored.to(dtype);
  }
  return stored.to(dtype, /*non_blocking=*/false, /*copy=*/true).mul_(scale);
}

}  // namespace dingo
