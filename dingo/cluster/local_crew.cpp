#include "dingo/cluster/local_crew.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <numeric>

#include "dingo/cluster/wire.h"
#include "dingo/core/error.h"

namespace dingo {

class LocalCrew::Hessians final : public CrewHessians {
 public:
  // A copy of the points, which the task may go on to change.
  Hessians(LocalCrew& crew, const at::Tensor& points, double shift)
      : crew_(&crew),
        points_(points.clone()),
        evaluator_(crew.evaluator_->at(points_)),
        shift_(crew.penalty_.plus({shift, {}})) {
    everyone_.assign(crew.size(), true);
  }

  void apply(const at::Tensor& x, const at::Tensor& y, const batch::Each<bool>& running) override {
    y.copy_(multiply(x, running));
  }

  at::Tensor times(const at::Tensor& v) override { return multiply(v, everyone_); }

  at::Tensor matrices() override {
    std::vector<at::Tensor> each;
    for (std::int64_t i = 0; i < crew_->size(); ++i) {
      const Shards& shards = *crew_->shards_;
      const std::unique_ptr<Backend> alone = crew_->context_->backend->of_worker(crew_->locals_[i]);
      alone->move_to(points_[i]);
      each.push_back(alone->hessian_matrix(points_[i]) * (static_cast<double>(shards.total_rows) *
                                                          shards.mean_factor(crew_->locals_[i])));
      crew_->products_ += alone->products();
    }
    return shift_.added_to(at::stack(each)).to(points_.scalar_type());
  }

 private:
  at::Tensor multiply(const at::Tensor& x, const batch::Each<bool>& running) {
    crew_->products_ += std::ranges::count(running, true);
    const at::Tensor v = crew_->one_for_each(x);
    const at::Tensor out = at::empty_like(v);
    shift_.times(v, out);
    evaluator_->add_products(v, out, running);
    return out;
  }

  LocalCrew* crew_;
  at::Tensor points_;
  std::unique_ptr<Evaluator> evaluator_;
  Shift shift_;
  batch::Each<bool> everyone_;
};

std::int64_t batch_size(double fraction, std::int64_t rows) {
  // The small term keeps a product such as 0.29 * 100 from rounding down to 28.
  return std::clamp<std::int64_t>(
      static_cast<std::int64_t>(fraction * static_cast<double>(rows) + 1e-9), 1, rows);
}

at::Tensor LocalCrew::one_for_each(const at::Tensor& vectors) const {
  const at::Tensor& like = context_->problem->start;
  const std::int64_t d = like.numel();
  if (!vectors.defined() ||
      (vectors.sizes() != at::IntArrayRef{d} && vectors.sizes() != at::IntArrayRef{size(), d})) {
    throw InputError(text("a worker's point or vector must have ", d,
                          " numbers, like the weights, but ", size(),
                          size() == 1 ? " worker was" : " workers were", " given ",
                          vectors.defined() ? text("the shape ", vectors.sizes()) : "nothing"));
  }
  // Autograd can keep only a copy of a tensor from inference mode.
  return dense(vectors)
      .to(like.options(), false, vectors.is_inference())
      .expand({size(), d})
      .contiguous();
}

at::Tensor LocalCrew::point() const {
  if (!context_->point.defined()) {
    throw InputError("the workers have no point yet; call move_to before asking them");
  }
  return context_->point.repeat({size(), 1});
}

at::Tensor& LocalCrew::state(Slot slot) {
  const auto [entry, added] = state_.try_emplace(slot);
  if (added) {
    entry->second = context_->state->read(slot, locals_);
  }
  return entry->second;
}

// One slot may have been given another's view, which writing the other would change.
void LocalCrew::store_state() {
  for (auto& [slot, value] : state_) {
    if (value.defined() && context_->state->is_anothers(slot, value)) {
      value = value.clone();
    }
  }
  for (const auto& [slot, value] : state_) {
    context_->state->write(slot, locals_, value);
  }
}

at::Tensor LocalCrew::values(const at::Tensor& points) {
  const at::Tensor each = one_for_each(points);
  return evaluator_->at(each)->evaluate(false).values + penalty_.values(each);
}

Crew::Evaluation LocalCrew::evaluate(const at::Tensor& points) {
  const at::Tensor each = one_for_each(points);
  const dingo::Evaluation loss = evaluator_->at(each)->evaluate(true);
  return {loss.values + penalty_.values(each),
          penalty_.add_gradients(loss.gradients.contiguous(), each)};
}

at::Tensor LocalCrew::gradients(const at::Tensor& points) {
  const at::Tensor each = one_for_each(points);
  return penalty_.add_gradients(evaluator_->at(each)->evaluate(true).gradients.contiguous(), each);
}

at::Tensor LocalCrew::batch_gradients(const at::Tensor& points, double fraction) {
  if (!(fraction >= 0 && fraction <= 1)) {
    throw InputError(text("a batch's fraction must be from 0 to 1, not ", fraction));
  }
  if (fraction == 1 && context_->trainer == nullptr) {
    return gradients(points);
  }
  std::vector<std::int64_t> counts(size());
  for (std::int64_t i = 0; i < size(); ++i) {
    counts[i] = batch_size(fraction, rows(i));
  }
  return gradients_on(points, draw_rows(counts));
}

Crew::Rows LocalCrew::draw_rows(const std::vector<std::int64_t>& counts) {
  if (std::ssize(counts) != size() || std::ranges::min(counts) < 0) {
    throw InputError("draw_rows needs a count of at least 0 for each worker");
  }
  Rows drawn(size());
  for (std::int64_t i = 0; i < size(); ++i) {
    if (i == std::ssize(streams_)) {
      streams_.push_back(random(text("batches of exchange ", context_->exchange), i));
      std::vector<std::int64_t>& all = shuffled_.emplace_back(rows(i));
      std::iota(all.begin(), all.end(), 0);
    }
    const std::int64_t count = std::min(counts[i], rows(i));
    streams_[i].shuffle(shuffled_[i], count);
    drawn[i].assign(shuffled_[i].begin(), shuffled_[i].begin() + count);
  }
  return drawn;
}

std::vector<Batch> LocalCrew::batches_of(const Rows& chosen) const {
  if (std::ssize(chosen) != size()) {
    throw InputError("gradients_on needs a list of rows for each worker");
  }
  std::vector<Batch> batches(size());
  for (std::int64_t i = 0; i < size(); ++i) {
    const std::int64_t first = shards_->offsets[locals_[i]];
    for (const std::int64_t row : chosen[i]) {
      if (row < 0 || row >= rows(i)) {
        throw InputError(text("worker ", worker(i), " has no row ", row,
                              "; its rows are numbered from 0 to ", rows(i) - 1));
      }
      batches[i].rows.push_back(first + row);
    }
    const std::int64_t count = std::ssize(chosen[i]);
    if (count == 0) {
      batches[i].rows = {first};
      batches[i].weights = {0};
    } else {
      batches[i].weights.assign(count, shards_->mean_factor(locals_[i]) *
                                           static_cast<double>(rows(i)) /
                                           static_cast<double>(count));
    }
  }
  return batches;
}

at::Tensor LocalCrew::gradients_on(const at::Tensor& points, const Rows& chosen) {
  const at::Tensor each = one_for_each(points);
  const std::vector<Batch> batches = batches_of(chosen);
  if (context_->trainer == nullptr) {
    return penalty_.add_gradients(evaluator_->at(each)->batch_gradients(batches).contiguous(),
                                  each);
  }
  const std::string purpose =
      text("dropout of exchange ", context_->exchange, ", batch ", trained_batches_++);
  const at::Tensor sums = at::zeros_like(each);
  for (std::int64_t i = 0; i < size(); ++i) {
    if (!chosen[i].empty()) {
      sums[i].add_(context_->trainer->gradient(locals_[i], batches[i].rows, each[i],
                                               random(purpose, i).next()),
                   batches[i].weights[0]);
    }
  }
  return penalty_.add_gradients(sums, each);
}

void LocalCrew::descend(const at::Tensor& points, const Rows& chosen, double rate) {
  const Problem& problem = *context_->problem;
  const bool in_place = problem.in_step && (problem.l2 == 0 || !problem.penalised.defined()) &&
                        one_for_each(points).is_alias_of(points) && points.dim() == 2;
  if (!in_place ||
      !evaluator_->at(points)->descend(batches_of(chosen), rate, 1 - rate * problem.l2)) {
    Crew::descend(points, chosen, rate);
  }
}

std::unique_ptr<CrewHessians> LocalCrew::hessians(const at::Tensor& points, double shift) {
  return std::make_unique<Hessians>(*this, one_for_each(points), shift);
}

Random LocalCrew::random(std::string_view purpose, std::int64_t i) const {
  return {context_->problem->options.seed, purpose, iteration(), worker(i)};
}

}  // namespace dingo
