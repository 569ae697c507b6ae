#include <iomanip>
#include <iostream>
#include <set>

#include "dingo/problem/check.h"
#include "dingo/problem/summands.h"
#include "experiments/commands/commands.h"
#include "experiments/config/python_model.h"
#include "experiments/results/table.h"
#include "experiments/run/data_cache.h"
#include "experiments/run/problems.h"
#include "experiments/support/arguments.h"

namespace dingo {

int check_command(const Words& words) {
  const std::optional<Arguments> arguments = parse_arguments(
      {"check",
       "CONFIG [KEY=VALUE ...]",
       "Tests the model's gradient and Hessian-vector product against finite differences, and its\n"
       "symmetry and determinism. Then shows what is known of the loss. Exits with 1 if a check "
       "fails.",
       {}},
      words);
  if (!arguments) {
    return 0;
  }
  const Experiment experiment = read_experiment(arguments->operands);
  enter_python_if_needed(experiment, "check", words);
  World world;
  DataCache cache;
  std::set<std::string> seen;
  bool passed = true;
  for (Setup setup : experiment.setups) {
    std::string objective;
    for (const std::string& section : setup.objective_sections()) {
      objective += setup.filled.at(section).brief();
    }
    if (!seen.insert(objective).second) {
      continue;
    }
    adopt_resources(setup, world);
    setup.cluster.partition = {.workers = world.size()};
    const Dataset& data = cache.get(setup, setup.general.seed, world);
    std::vector<Words> rows{{"check", "result", "error", "tolerance"}};
    std::string explanations;
    const Problem problem = build_problem(setup, setup.general.seed, data, world);
    for (const CheckResult& result : check_derivatives(problem)) {
      rows.push_back({result.name, result.passed ? "passed" : "FAILED",
                      text(std::setprecision(2), result.error), text(result.tolerance)});
      explanations += result.passed ? "" : result.name + ": " + result.explanation + "\n";
      passed = passed && result.passed;
    }
    std::cout << (setup.has_terms() ? setup.problem.factory : setup.model_name + " on " + data.name)
              << '\n'
              << aligned(rows) << explanations;
    for (const Summand& term : summands_of(problem)) {
      std::vector<Words> facts = term.facts.lines();
      facts.insert(facts.begin(),
                   {problem.terms ? term.name : "the loss", "is", "how that was found"});
      std::cout << '\n' << aligned(facts);
    }
  }
  return passed ? 0 : 1;
}

}  // namespace dingo
