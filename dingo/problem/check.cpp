#include "dingo/problem/check.h"

#include <utility>

#include "dingo/inspect/probes.h"
#include "dingo/problem/summands.h"

namespace dingo {

std::vector<CheckResult> check_problem(const Problem& problem, bool quick) {
  std::vector<CheckResult> results;
  for (const Summand& summand : summands_of(problem)) {
    Subject subject = subject_of(problem, summand.model, summand.tried_rows());
    subject.form = problem.closed_form();
    subject.coupled = !summand.coupling.empty();
    if (subject.mass > 0) {
      for (CheckResult& result :
           check_subject(subject, quick, problem.derivative_path() == "tuned")) {
        (quick ? result.explanation : result.name).insert(0, summand.opening);
        results.push_back(std::move(result));
      }
    }
  }
  return results;
}

std::vector<CheckResult> check_derivatives(const Problem& problem) {
  return check_problem(problem, false);
}

}  // namespace dingo
