#include "dingo/problem/summands.h"

#include "dingo/derivatives/stored_rows.h"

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
           .residuals = squares_in(problem).residuals,
           .coupling = problem.coupling}};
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
  if (!problem.terms) {
    return {problem.residuals_per_row * static_cast<double>(problem.train.total_rows),
            problem.residuals_per_row > 0};
  }
  SquareCount count{0, true};
  for (const Summand& summand : problem.terms->all) {
    count = {count.residuals + summand.residuals, count.only && summand.residuals > 0};
  }
  return count;
}

std::vector<std::pair<std::string, Problem>> tried_terms(const Problem& problem) {
  if (!problem.terms) {
    return {{"", problem}};
  }
  std::vector<std::pair<std::string, Problem>> tried;
  for (const Summand& summand : problem.terms->all) {
    if (summand.rows.rows() > 0) {
      Problem& one = tried.emplace_back(text("the term '", summand.name, "': "), problem).second;
      one.terms = nullptr;
      one.model = summand.model;
      one.train = summand.tried_rows();
      one.coupling = summand.coupling;
    }
  }
  return tried;
}

}  // namespace dingo
