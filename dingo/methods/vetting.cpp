#include "dingo/methods/vetting.h"

#include <algorithm>
#include <cmath>
#include <string>

#include "dingo/cluster/cluster.h"
#include "dingo/derivatives/autograd/model_call.h"
#include "dingo/methods/own_columns.h"
#include "dingo/methods/run.h"
#include "dingo/problem/agreement.h"
#include "dingo/problem/check.h"
#include "dingo/transport/gather.h"

namespace dingo {

void vet_derivatives(Problem& problem, const std::vector<MethodRegistry::Factory>& methods) {
  agree_on_model(problem);
  CheckResult found;
  on_all_ranks(*problem.transport, [&] {
    found = problem.closed_form() || !problem.train.has_mass() ? found : check_quickly(problem);
  });
  const auto on_any_rank = [&](bool here) {
    return std::ranges::max(gather_texts(*problem.transport, here ? found.explanation : ""));
  };
  // An error that could not be measured is a loss that is not finite, which the run will report.
  if (const std::string wrong = on_any_rank(!std::isnan(found.error)); !wrong.empty()) {
    problem.notes.push_back(wrong);
  }
  const std::string missing = on_any_rank(found.name == second_derivative_check);
  problem.twice_differentiable = missing.empty();
  for (std::size_t k = 0; !missing.empty() && k < methods.size(); ++k) {
    // Only an iteration shows whether a method, which may be a user's, takes Hessian products.
    try {
      run(problem, methods[k],
          {.stop = {.iterations = 1, .gradient_norm = 0}, .keeps_workers = false});
    } catch (const InputError&) {
      throw;
    } catch (const std::exception& error) {
      if (missing.find(brief_message(error)) != std::string::npos) {
        throw InputError(missing);
      }
      // It may be a mistake in a user's method instead.
      std::throw_with_nested(
          InputError(text(missing, ". The method failed with: ", brief_message(error))));
    }
  }
}

std::shared_ptr<Method> suitable_method(const MethodRegistry::Factory& make, Cluster& cluster) {
  std::shared_ptr<Method> method = make(cluster);
  if (cluster.box().restricts() && !method->handles_box()) {
    throw InputError(text("the method cannot ",
                          cluster.box().has_l1() ? "minimise an l1 term" : "keep to bounds",
                          "; use auto, lbfgs, newton or gauss-newton"));
  }
  return method;
}

std::vector<std::string> vet_methods(const Problem& problem,
                                     const std::vector<NamedMethod>& methods) {
  std::vector<std::string> columns;
  Workers workers(problem);
  for (const auto& [name, make] : methods) {
    Channel channel(*problem.transport, problem.start);
    Ledger ledger;
    Cluster cluster(problem, channel, workers, ledger);
    try {
      std::ranges::copy(own_columns(*suitable_method(make, cluster), problem, std::nullopt),
                        std::back_inserter(columns));
    } catch (const InputError& error) {
      throw InputError(text(name, ": ", error.what()));
    }
  }
  return columns;
}

}  // namespace dingo
