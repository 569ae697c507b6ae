#include "dingo/problem/summands.h"

#include <ATen/ATen.h>

#include "dingo/derivatives/autograd/model_call.h"
#include "dingo/derivatives/stored_rows.h"
#include "dingo/inspect/probes.h"
#include "dingo/problem/term_model.h"

namespace dingo {

Shards Summand::tried_rows() const {
  return streamed ? spread_sample(rows, 1) : rows;
}

at::Tensor Summand::Losses::sum() const {
  return sum_over_rows(values, rows, weights);
}

Summand::Losses Summand::losses(std::span<const std::int64_t> some) const {
  const at::AutoGradMode graph(true);
  const RowBlock block = StoredRows(rows, model->trainable()[0].scalar_type(), false).select(some);
  if (!streamed) {
    return {model->batch_loss(in_natural_shape(block.x, rows.shape), block.targets), block.weights,
            std::ssize(some)};
  }
  auto& term = dynamic_cast<TermModel&>(*model);
  const at::Tensor each = term.losses(term.values(block.x));
  const bool repeated = each.dim() > 0 && each.stride(0) == 0;
  return {repeated ? each[0] : each, {}, term.term().batch_rows.at(block.x.item<std::int64_t>())};
}

std::vector<Summand> summands_of(const Problem& problem) {
  if (problem.terms) {
    return problem.terms->all;
  }
  const auto rows = static_cast<double>(problem.train.total_rows);
  return {{.name = "loss",
           .model = problem.model,
           .rows = problem.train,
           .factor = 1 / rows,
           .residuals = problem.residuals_per_row * rows,
           .coupling = problem.coupling,
           .facts = problem.facts ? *problem.facts : LossFacts(),
           .origins = problem.origins}};
}

// A term's rows lie in the order of their workers, and a worker's in the order of their terms.
std::pair<std::int64_t, std::int64_t> rows_of_worker(const Problem& problem, std::int64_t term,
                                                     std::int64_t local) {
  const Shards& train = problem.train;
  if (!is_indexed(problem)) {
    return {train.offsets[local], train.offsets[local + 1]};
  }
  const at::Tensor pairs =
      train.features.narrow(0, train.offsets[local], train.rows_of(local)).cpu();
  const at::Tensor own = pairs.select(1, 1).masked_select(pairs.select(1, 0).eq(term));
  const std::int64_t first = own.numel() > 0 ? own[0].item<std::int64_t>() : 0;
  return {first, first + own.numel()};
}

std::vector<Summand> summands_of_worker(const Problem& problem, std::int64_t local) {
  std::vector<Summand> all = summands_of(problem);
  for (std::int64_t k = 0; k < std::ssize(all); ++k) {
    Shards& rows = all[k].rows;
    if (problem.terms) {
      const auto [begin, end] = rows_of_worker(problem, k, local);
      rows.offsets = {begin, end};
    }
    rows = one_shard(rows, problem.terms ? 0 : local);
  }
  return all;
}

std::vector<std::string> term_columns(const Problem& problem) {
  std::vector<std::string> names;
  if (problem.terms) {
    for (const Summand& summand : problem.terms->all) {
      names.push_back("term_" + summand.name);
    }
  }
  return names;
}

SquareCount squares_in(const Problem& problem) {
  SquareCount count{0, true};
  for (const Summand& summand : summands_of(problem)) {
    count = {count.residuals + summand.residuals, count.only && summand.residuals > 0};
  }
  return count;
}

Subject subject_of(const Problem& problem, std::shared_ptr<Model> model, const Shards& rows,
                   bool integers) {
  const at::TensorOptions like = at::device(problem.options.device).dtype(problem.options.dtype);
  Subject subject{std::move(model), problem.start.to(like)};
  if (rows.rows() > 0 && rows.has_mass()) {
    const auto [x, targets, weights] =
        telling_rows(rows, integers ? at::kDouble : problem.options.dtype);
    subject.rows = {x.to(like.device(), integers ? at::kLong : x.scalar_type()),
                    targets.to(like.device()),
                    weights.defined() ? weights.to(like.device()) : weights};
    subject.mass = static_cast<double>(rows.rows());
  }
  if (problem.box.restricts()) {
    subject.project = std::bind_front(&Box::project, &problem.box);
  }
  return subject;
}

}  // namespace dingo
