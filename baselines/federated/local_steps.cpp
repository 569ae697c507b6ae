#include "dingo/baselines/federated/local_steps.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>

#include "dingo/cluster/local_crew.h"
#include "dingo/cluster/supervisor.h"
#include "dingo/solvers/upload.h"

namespace dingo {
namespace {

/// What PyTorch's SGD or AdamW remembers, for each worker.
struct Moments {
  at::Tensor both;   ///< workers x 2 x d, or workers x 1 x d without Adam.
  at::Tensor count;  ///< Of the steps so far, as a column.

  /// `moving` is 1 for a worker that takes this step, and 0 for one that has finished.
  at::Tensor direction(const at::Tensor& g, const at::Tensor& moving, double momentum) const {
    constexpr double second = 0.999;
    const at::Tensor m = both.select(1, 0);
    if (both.size(1) == 1) {
      return m.mul_(1 - moving * (1 - momentum)).addcmul_(g, moving);
    }
    const at::Tensor v = both.select(1, 1).lerp_(g.square(), moving * (1 - second));
    const at::Tensor t = count.add_(moving).to(at::kDouble);
    const auto unbiased = [&](const at::Tensor& mean, double beta) {
      return mean / (1 - at::pow(beta, t)).to(g.scalar_type());
    };
    return unbiased(m.lerp_(g, moving * (1 - momentum)), momentum) /
           unbiased(v, second).sqrt_().add_(1e-8);
  }
};

/// Calls `step` with each batch of shuffled passes over the rows. A worker whose pass has ended
/// gets none.
void for_batches(Crew& crew, std::int64_t epochs, const std::vector<std::int64_t>& sizes,
                 const std::function<void(const Crew::Rows&)>& step) {
  std::vector<std::int64_t> rows(crew.size());
  std::int64_t most = 0;
  for (std::int64_t i = 0; i < crew.size(); ++i) {
    rows[i] = crew.rows(i);
    most = std::max(most, (rows[i] + sizes[i] - 1) / sizes[i]);
  }
  for (std::int64_t epoch = 0; epoch < epochs; ++epoch) {
    const Crew::Rows order = crew.draw_rows(rows);
    Crew::Rows batch(crew.size());
    for (std::int64_t k = 0; k < most; ++k) {
      for (std::int64_t i = 0; i < crew.size(); ++i) {
        const auto place = [&](std::int64_t batches) {
          return order[i].begin() + std::min(batches * sizes[i], rows[i]);
        };
        batch[i].assign(place(k), place(k + 1));
      }
      step(batch);
    }
  }
}

}  // namespace

std::vector<std::int64_t> BatchOptions::sizes(const Crew& crew) const {
  std::vector<std::int64_t> each(crew.size());
  for (std::int64_t i = 0; i < crew.size(); ++i) {
    each[i] = std::min(crew.rows(i),
                       batch_size.value_or(dingo::batch_size(batch_fraction, crew.rows(i))));
  }
  return each;
}

at::Tensor BatchOptions::gradients(Crew& crew, const at::Tensor& points) const {
  return batch_size ? crew.gradients_on(points, crew.draw_rows(sizes(crew)))
                    : crew.batch_gradients(points, batch_fraction);
}

LocalSteps::LocalSteps(Cluster& cluster, const LocalStepOptions& options) : options_(options) {
  options_.momentum = options.momentum.value_or(options.optimizer == "adam" ? 0.9 : 0);
  if (options.participation < 1) {
    link_of(cluster).options.participation = options.participation;
  }
  if (options.keep_moments) {
    moments_ =
        cluster.add_state("moments", {options.optimizer == "adam" ? 2 : 1, cluster.dimension()});
    count_ = cluster.add_state("local steps", {1});
  }
}

LocalSteps::Done LocalSteps::run(Crew& crew, double rate, const Correction& correct,
                                 bool with_mean) const {
  rate *= std::pow(options_.decay, crew.iteration());
  const at::Tensor y = crew.point();
  const at::Tensor w = y.narrow(0, 0, 1).clone();
  const bool adam = options_.optimizer == "adam";
  const bool remembers = adam || options_.momentum > 0;
  const Moments moments = moments_ && count_ ? Moments{crew.state(*moments_), crew.state(*count_)}
                          : remembers ? Moments{w.new_zeros({crew.size(), adam ? 2 : 1, w.size(1)}),
                                                w.new_zeros({crew.size(), 1})}
                                      : Moments();
  const at::Tensor everyone = w.new_ones({crew.size(), 1});
  const at::Tensor sum = with_mean ? at::zeros_like(y) : at::Tensor();
  std::vector<double> steps(crew.size());

  const auto step = [&](at::Tensor g, const std::vector<double>& moves) {
    const bool all = std::ranges::min(moves) > 0;
    const at::Tensor moving = all ? everyone : upload(moves, w.options()).unsqueeze(1);
    std::ranges::transform(steps, moves, steps.begin(), std::plus());
    if (correct) {
      correct(g, y);
    }
    if (with_mean) {
      sum.addcmul_(g, moving);
    }
    g = remembers ? moments.direction(g, moving, options_.momentum.value_or(0)) : g;
    g = options_.weight_decay > 0 ? g.add(y, options_.weight_decay) : g;
    y.sub_(all ? g : g.where(moving > 0, 0), rate);
  };
  std::vector<double> moves(crew.size(), 1);
  const bool plain = !correct && !remembers && !with_mean && options_.weight_decay == 0;
  const auto step_on = [&](const Crew::Rows& batch) {
    std::ranges::transform(batch, moves.begin(),
                           [](const auto& rows) { return rows.empty() ? 0 : 1; });
    plain&& std::ranges::min(moves) > 0 ? crew.descend(y, batch, rate)
                                        : step(crew.gradients_on(y, batch), moves);
  };
  const BatchOptions& batch = options_.batch;
  for (std::int64_t k = 0; !options_.epochs && k < options_.steps; ++k) {
    batch.batch_size || batch.batch_fraction < 1 ? step_on(crew.draw_rows(batch.sizes(crew)))
                                                 : step(batch.gradients(crew, y), moves);
  }
  for_batches(crew, options_.epochs.value_or(0), batch.sizes(crew), step_on);
  return {y.sub_(w), with_mean ? sum / upload(steps, w.options()).unsqueeze(1) : sum};
}

void BatchOptions::describe(OptionVisitor& visitor) {
  visitor.number("batch_fraction", batch_fraction, Range::between(0, 1),
                 "the share of a shard in each step's mini-batch, which has at least one row");
  visitor.count("batch_size", batch_size, Range::at_least(1),
                "the rows in a mini-batch, in the place of batch_fraction");
}

void LocalStepOptions::describe(OptionVisitor& visitor) {
  visitor.count("steps", steps, Range::at_least(1), "local steps in an iteration");
  visitor.count("epochs", epochs, Range::at_least(1),
                "shuffled passes over the shard, in the place of steps");
  batch.describe(visitor);
  visitor.choice("optimizer", optimizer, {"sgd", "adam"}, "of the local steps");
  visitor.number("momentum", momentum, Range::between(0, 0.9999),
                 "of the local steps; by default 0, or 0.9 for adam");
  visitor.flag("keep_moments", keep_moments,
               "whether a worker keeps its optimizer's state between iterations");
  visitor.number("weight_decay", weight_decay, Range::at_least(0),
                 "as in AdamW: each step shrinks the weights by this times the rate");
  visitor.number("decay", decay, Range::between(0, 1),
                 "a factor on the learning rate after each iteration");
  visitor.number("participation", participation, Range::between(0, 1),
                 "the share of the workers in each iteration, and at least one");
}

}  // namespace dingo
