#include "dingo/run/vetting.h"

#include <algorithm>
#include <cmath>
#include <string>

#include "dingo/cluster/supervisor.h"
#include "dingo/derivatives/autograd/model_call.h"
#include "dingo/models/training.h"
#include "dingo/problem/summands.h"
#include "dingo/run/columns.h"
#include "dingo/run/run.h"

namespace dingo {

namespace {

/// Only an iteration shows which parts a method sends. A Hessian's shift might not fit.
bool may_refuse_a_part(const CompressOptions& compress, const Problem& problem) {
  const auto choosy = [](const CompressorOptions& one) {
    return one.name == "low-rank" || one.name == "python";
  };
  const double hessians =
      std::pow(problem.start.numel(), 2) * static_cast<double>(problem.options.cluster.workers);
  return choosy(compress.up) || choosy(compress.down) ||
         (compress.up.remembers() && hessians > 1e8);
}

}  // namespace

void require_derivatives(const Problem& problem, const MethodRegistry::Factory& method) {
  std::string missing;
  for (const Summand& term : summands_of(problem)) {
    const Fact<bool>& twice = term.facts.twice_differentiable;
    missing = missing.empty() && twice.value == false ? term.opening + twice.how : missing;
  }
  if (missing.empty()) {
    return;
  }
  // Only an iteration shows whether a method, which may be a user's, takes Hessian products.
  try {
    run(problem, method, {.stop = {.iterations = 1, .gradient_norm = 0}, .keeps_workers = false});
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

std::shared_ptr<Method> suitable_method(const MethodRegistry::Factory& make, Cluster& cluster,
                                        const LinkOptions& link) {
  link_of(cluster).options = validated(link);
  std::shared_ptr<Method> method = make(cluster);
  link_of(cluster).open();
  if (link.has_cohorts() && !method->takes_cohorts()) {
    throw InputError(
        text("the method cannot take ", link.dropout > 0 ? "dropout" : "participation",
             ", since it compares one iteration's replies with another's, or waits for one worker "
             "only. Use gd, sync-sgd, fedavg, scaffold, dane or inexact-dane, or give your own "
             "method takes_cohorts"));
  }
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
  for (const auto& [name, make, link] : methods) {
    Channel channel(*problem.transport, problem.start);
    Ledger ledger;
    Cluster cluster(problem, channel, workers, ledger);
    try {
      std::ranges::copy(own_columns(*suitable_method(make, cluster, link), problem, {}),
                        std::back_inserter(columns));
      if (may_refuse_a_part(link.compress, problem)) {
        run(problem, make,
            {.stop = {.iterations = 1, .gradient_norm = 0}, .keeps_workers = false, .link = link});
      }
    } catch (const InputError& error) {
      throw InputError(text(name, ": ", error.what()));
    }
  }
  for (const NamedMethod& method : methods) {
    require_derivatives(problem, method.make);
  }
  return columns;
}

RunSummary train(const Problem& problem, const MethodRegistry::Factory& method,
                 RunOptions options) {
  require_derivatives(problem, method);
  options.keeps_workers = false;
  RunSummary summary = run(problem, method, options);
  at::Tensor& w = summary.last.state.w;
  w = (problem.transport->rank() == 0 ? w : problem.start).clone();
  problem.transport->broadcast(w);
  if (summary.ending.reason != Reason::diverged) {
    problem.model->set_weights(w);
  } else if (problem.replaced_weights.defined()) {
    problem.model->set_weights(problem.replaced_weights);
  }
  if (const Training* training = problem.training.get()) {
    at::Tensor& statistics = summary.statistics;
    statistics = (problem.transport->rank() == 0 && summary.ending.reason != Reason::diverged
                      ? statistics
                      : training->first)
                     .clone();
    problem.transport->broadcast(statistics);
    training->write(statistics);
    problem.model->set_mode(Mode::evaluate);
  }
  return summary;
}

}  // namespace dingo
