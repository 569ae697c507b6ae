#include "dingo/problem/summands.h"

#include "dingo/derivatives/stored_rows.h"
#include "dingo/inspect/probes.h"

namespace dingo {

Shards Summand::tried_rows() const {
  return streamed ? spread_sample(rows, 1) : rows;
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
           .facts = problem.facts ? *problem.facts : LossFacts()}};
}

// A term's rows lie in the order of their workers.
std::vector<std::int64_t> offsets_of_term(const Problem& problem, std::int64_t term) {
  std::vector<std::int64_t> offsets = problem.train.offsets;
  if (is_indexed(problem)) {
    const at::Tensor counts = problem.train.features.select(1, 0).eq(term).cumsum(0).cpu();
    for (std::int64_t& offset : offsets) {
      offset = offset == 0 ? 0 : counts.const_data_ptr<std::int64_t>()[offset - 1];
    }
  }
  return offsets;
}

std::vector<Summand> summands_of_worker(const Problem& problem, std::int64_t local) {
  std::vector<Summand> all = summands_of(problem);
  for (std::int64_t k = 0; k < std::ssize(all); ++k) {
    Shards& rows = all[k].rows;
    if (problem.terms) {
      const std::vector<std::int64_t> offsets = offsets_of_term(problem, k);
      rows.offsets = {offsets[local], offsets[local + 1]};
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
