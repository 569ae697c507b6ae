// Autograd for any model, with the workers' own work done in step.

#include <ATen/ATen.h>

#include <algorithm>
#include <numeric>
#include <utility>

#include "dingo/derivatives/autograd/stepped_evaluator.h"
#include "dingo/derivatives/chunks/chunked_backend.h"
#include "dingo/models/model.h"

namespace dingo {
namespace {

// On the CPU a group's weights, and the graph of a piece of its rows, should stay in the cache.
constexpr std::int64_t cached_weight_bytes = std::int64_t{8} << 20;
constexpr std::int64_t cached_graph_bytes = std::int64_t{128} << 20;
// There a worker that solves alone on a tape is faster, unless its graph is tiny.
constexpr std::int64_t tiny_graph_bytes = std::int64_t{64} << 10;

/// Sums over all the rows go in chunks, and local work in groups. Each has half of the memory
/// budget.
class SteppedBackend final : public ChunkedBackend {
 public:
  SteppedBackend(const std::shared_ptr<Model>& model, std::shared_ptr<const SteppedLoss> loss,
                 const Shards& shards, const at::Tensor& w, std::int64_t memory_budget, bool always)
      : ChunkedBackend(autograd_block_loss(model, shards, ""), shards, w.scalar_type(),
                       memory_budget / 2),
        loss_(std::move(loss)),
        stored_(shards, w.scalar_type(), false),
        weight_bytes_(static_cast<std::int64_t>(w.nbytes())),
        row_bytes_(footprint().per_row + stored_.copied_bytes()),
        on_cpu_(w.is_cpu()),
        always_(always || !on_cpu_) {}

  void move_to(const at::Tensor& w) override { ChunkedBackend::move_to(w_ = w); }

  void work_alone(const GroupWork& work) override {
    constexpr std::int64_t batch_rows = 64;  // The least for which a group has room at once.
    in_groups(work.workers, work.bytes_each, batch_rows, work.memory_budget / 2, work.most_at_once,
              [&](const tensor::Cohort& some, Evaluator& evaluator) {
                work.body(some.workers, evaluator);
              });
  }

 private:
  at::Tensor solve(const GroupSolve& job, const SolvePlan& plan) override {
    const bool tiny = footprint().bytes(shards().rows() / shards().workers()) <= tiny_graph_bytes;
    if (plan.first_only || !plan.in_step || !(always_ || tiny)) {
      return ChunkedBackend::solve(job, plan);
    }
    constexpr std::int64_t temporaries = 10;
    std::vector<std::int64_t> all(shards().workers());
    std::iota(all.begin(), all.end(), 0);
    at::Tensor total = job.given.new_zeros({job.results, job.given.size(1)}, at::kDouble);
    std::int64_t products = 0;
    in_groups(all, (job.given.size(0) + job.results + job.vectors + temporaries) * weight_bytes_,
              shards().rows(), plan.memory_budget / 2, plan.most_at_once,
              [&](const tensor::Cohort& some, Evaluator& evaluator) {
                const at::Tensor results =
                    some.solve(job, evaluator, job.given.expand({some.size(), -1, -1}), products);
                total.add_((results * some.shares().unsqueeze(1)).sum(1));
              });
    count_products(products);
    return total;
  }

  /// Each worker needs `bytes`, and room for the graph of so many of its `rows`.
  void in_groups(const std::vector<std::int64_t>& workers, std::int64_t bytes, std::int64_t rows,
                 std::int64_t budget, std::int64_t most,
                 const std::function<void(const tensor::Cohort&, Evaluator&)>& body) {
    bytes += footprint().fixed;
    for (const tensor::Cohort& cohort : tensor::cohorts_of(shards(), stored_, workers)) {
      std::int64_t fit =
          std::min(most, budget / (bytes + std::min(cohort.height, rows) * row_bytes_));
      if (on_cpu_) {
        fit = std::min({fit, cached_weight_bytes / weight_bytes_,
                        cached_graph_bytes / (std::min(cohort.height, rows) * row_bytes_)});
      }
      for (const tensor::Cohort& some : cohort.in_groups(1, fit)) {
        const std::int64_t room =
            std::max(budget / some.size() - bytes, 2 * row_bytes_) / row_bytes_;
        const std::int64_t cached = on_cpu_ ? cached_graph_bytes / some.size() / row_bytes_ : room;
        const std::int64_t at_once =
            std::max<std::int64_t>(std::min(some.height <= room ? room : room / 4, cached), 2);
        SteppedEvaluator evaluator(*loss_, some, {at_once, some.height <= room ? room : room / 2},
                                   w_);
        body(some, evaluator);
      }
    }
  }

  std::shared_ptr<const SteppedLoss> loss_;
  StoredRows stored_;
  std::int64_t weight_bytes_;
  std::int64_t row_bytes_;
  bool on_cpu_;
  bool always_;
  at::Tensor w_;  ///< Undefined until there is a common point, which a crew does not need.
};

}  // namespace

std::unique_ptr<Backend> stepped_backend(const std::shared_ptr<Model>& model,
                                         std::shared_ptr<const SteppedLoss> loss,
                                         const Shards& shards, std::int64_t memory_budget,
                                         bool always) {
  return std::make_unique<SteppedBackend>(model, std::move(loss), shards, model->weights(),
                                          memory_budget, always);
}

}  // namespace dingo
