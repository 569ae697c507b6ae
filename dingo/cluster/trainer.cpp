#include "dingo/cluster/trainer.h"

#include <ATen/ATen.h>

#include <utility>

#include "dingo/data/partition.h"
#include "dingo/derivatives/autograd/differentiate.h"
#include "dingo/derivatives/autograd/model_call.h"
#include "dingo/libtorch/hooks.h"
#include "dingo/models/flatten.h"

namespace dingo {

void Trainer::Report::add(const Report& more) {
  sum = sum.defined() && more.sum.defined() ? sum + more.sum : sum.defined() ? sum : more.sum;
  share += more.share;
  workers += more.workers;
}

Trainer::Trainer(const Problem& problem)
    : training_(problem.training.get()),
      shards_(&problem.train),
      stored_(problem.train, problem.options.dtype, false),
      binding_(problem.model->trainable()) {}

at::Tensor Trainer::loss_of(const RowBlock& block) const {
  const at::AutoGradMode graph(true);
  return weighted_loss(*training_->model, in_natural_shape(block.x, shards_->shape), block.targets,
                       block.weights);
}

void Trainer::begin(const at::Tensor& statistics) {
  given_ = statistics.defined() ? statistics : training_->first;
  own_.clear();
}

at::Tensor Trainer::gradient(std::int64_t local, std::span<const std::int64_t> rows,
                             const at::Tensor& w, std::uint64_t seed) {
  at::Tensor& statistics = own_.try_emplace(local, given_).first->second;
  // One row has no statistics of its own, so it is normalised by the running ones.
  const bool trains = rows.size() > 1 || training_->buffers.empty();
  binding_.allow_cudnn(trains);
  const Training::Use use(*training_, trains ? Mode::train : Mode::evaluate, statistics);
  const SeededGenerator seeded(seed, w.device());
  const Binding::Hold bound(binding_, w);
  const at::Tensor value = loss_of(stored_.select(rows));
  statistics = training_->read();
  return joined(
      differentiate({value}, {at::ones_like(value)}, binding_.parameters(), GraphUse::free));
}

Trainer::Report Trainer::finish() {
  Report report;
  for (const auto& [local, statistics] : std::exchange(own_, {})) {
    report.add({statistics * shards_->share_of(local), shards_->share_of(local), 1});
  }
  return report;
}

// A batch turns a running statistic r into (1 - m) r + m b. Starting from 0 and from 1 shows m and
// b.
at::Tensor Trainer::statistics_at(const at::Tensor& w) {
  const Binding::Hold bound(binding_, w);
  const at::Tensor zeros = at::zeros_like(training_->first);
  const auto after = [&](const at::Tensor& before, std::int64_t begin, std::int64_t count) {
    training_->write(before);
    loss_of(stored_.range(begin, count));
    return training_->read();
  };
  at::Tensor sum = zeros.clone();
  at::Tensor momentum;
  for (std::int64_t local = 0; local < shards_->workers(); ++local) {
    const std::int64_t rows = shards_->rows_of(local);
    const std::int64_t most = training_->batch_rows > 0 ? training_->batch_rows : 256;
    const std::vector<std::int64_t> cuts = even_offsets(rows, (rows + most - 1) / most);
    for (std::size_t k = 0; k + 1 < cuts.size(); ++k) {
      const std::int64_t begin = shards_->offsets[local] + cuts[k];
      const std::int64_t count = cuts[k + 1] - cuts[k];
      const at::Tensor moved = after(zeros, begin, count);
      momentum = momentum.defined() ? momentum
                                    : 1 - (after(training_->real_entries(), begin, count) - moved);
      sum.add_(at::where(momentum > 1e-5, moved / momentum, training_->first),
               shards_->share_of(local) * static_cast<double>(count) / static_cast<double>(rows));
    }
  }
  return sum;
}

}  // namespace dingo
