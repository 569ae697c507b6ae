#include "dingo/methods/run.h"

#include <ATen/ATen.h>

#include <chrono>
#include <cmath>
#include <map>
#include <utility>

#include "dingo/cluster/cluster.h"
#include "dingo/cluster/observer.h"
#include "dingo/core/error.h"
#include "dingo/methods/diagnosis.h"

namespace dingo {
namespace {

std::optional<Ending> reason_to_stop(const Snapshot& now, const StopOptions& stop,
                                     const std::string& remark) {
  const TraceRow& row = now.row;
  if (!std::isfinite(row.objective) || !std::isfinite(row.gradient_norm)) {
    return Ending{Reason::diverged, "the objective or its gradient is not finite"};
  }
  if (row.objective - now.first_objective > stop.divergence * (1 + std::abs(now.first_objective))) {
    return Ending{Reason::diverged,
                  text("the objective rose from ", now.first_objective, " to ", row.objective)};
  }
  if (row.gradient_norm <= stop.gradient_norm) {
    return Ending{Reason::gradient_norm, text("the gradient norm reached ", stop.gradient_norm)};
  }
  const auto spent = [&](Reason reason, auto budget, const char* unit) {
    return Ending{reason, text("the budget of ", budget, " ", unit, " is spent",
                               remark.empty() ? "" : "; ", remark)};
  };
  if (stop.rounds && row.ledger.rounds >= *stop.rounds) {
    return spent(Reason::rounds, *stop.rounds, "rounds");
  }
  if (stop.iterations && row.iteration >= *stop.iterations) {
    return spent(Reason::iterations, *stop.iterations, "iterations");
  }
  if (stop.seconds && row.seconds >= *stop.seconds) {
    return spent(Reason::seconds, *stop.seconds, "seconds");
  }
  if (stop.network_seconds && row.network_seconds >= *stop.network_seconds) {
    return spent(Reason::network_seconds, *stop.network_seconds, "modelled seconds");
  }
  return std::nullopt;
}

double seconds_since(std::chrono::steady_clock::time_point start) {
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

/// The state with its tensors on `device`; entries that were one tensor stay one.
State on_device(State state, at::Device device) {
  std::map<const void*, std::pair<at::Tensor, at::Tensor>> moved;
  const auto move = [&](at::Tensor& tensor) {
    auto& [from, to] = moved[tensor.unsafeGetTensorImpl()];
    if (!from.defined()) {
      from = tensor;
      to = tensor.to(device);
    }
    tensor = to;
  };
  move(state.w);
  for (auto& entry : state.tensors) {
    move(entry.second);
  }
  return state;
}

/// Rank 0's side of a run.
class Driver {
 public:
  Driver(const RunOptions& options, Method& method, Cluster& cluster, Observer& observer,
         Ledger& ledger)
      : options_(&options),
        method_(&method),
        cluster_(&cluster),
        observer_(&observer),
        ledger_(&ledger) {}

  RunSummary drive(const at::Tensor& start) {
    Snapshot& now = summary_.last;
    if (options_->resume) {
      now = *options_->resume;
      now.state = on_device(now.state, start.device());
      *ledger_ = now.row.ledger;
    } else {
      now.state.w = start;
      record({}, 0, {});
    }
    const StopOptions stop = validated(options_->stop).with_budget();
    std::optional<Ending> ending;
    while (!ending) {
      ending = reason_to_stop(now, stop, remark_);
      if (!ending) {
        ending = requested_ ? requested_ : iterate();
      }
    }
    summary_.ending = *ending;
    summary_.spent = *ledger_;
    return std::move(summary_);
  }

 private:
  std::optional<Ending> iterate() {
    State next = summary_.last.state;
    const auto began = std::chrono::steady_clock::now();
    const Step step = method_->step(next);
    const SolverTally solves = cluster_->take_tally();
    if (step.ending) {
      return solves.not_finite > 0 && is_failure(step.ending->reason) ? product_not_finite().ending
                                                                      : step.ending;
    }
    remark_ = step.remark;
    next.w[0].item();  // Waits for the device.
    const double took = seconds_since(began);
    ++next.iteration;
    summary_.last.state = std::move(next);
    record(step, summary_.last.row.seconds + took, solves);
    return std::nullopt;
  }

  void record(const Step& step, double seconds, const SolverTally& solves) {
    Snapshot& now = summary_.last;
    const Observation seen = observer_->observe(now.state.w);
    const std::optional<NetworkOptions>& network = options_->network;
    now.row = {.iteration = now.state.iteration,
               .ledger = *ledger_,
               .seconds = seconds,
               .network_seconds = network
                                      ? std::optional(network->modelled_seconds(seconds, *ledger_))
                                      : std::nullopt,
               .objective = seen.objective,
               .gradient_norm = seen.gradient_norm,
               .test_accuracy = seen.test_accuracy,
               .step_size = step.size,
               .step_case = step.step_case};
    if (solves.solves > 0) {
      now.row.local_steps = static_cast<double>(solves.steps) / static_cast<double>(solves.solves);
      now.row.local_capped =
          static_cast<double>(solves.capped) / static_cast<double>(solves.solves);
    }
    if (now.row.iteration == 0) {
      now.first_objective = seen.objective;
    }
    summary_.trace.push_back(now.row);
    const auto began = std::chrono::steady_clock::now();
    if (options_->on_row) {
      options_->on_row(now);
    }
    if (options_->stop_when && options_->stop_when(now)) {
      requested_ = {Reason::callback, "the callback asked to stop"};
    } else if (seen.interrupted) {
      requested_ = {Reason::interrupted, "interrupted"};
    }
    summary_.wall_seconds -= seconds_since(began);
  }

  const RunOptions* options_;
  Method* method_;
  Cluster* cluster_;
  Observer* observer_;
  Ledger* ledger_;
  RunSummary summary_;
  std::string remark_;
  std::optional<Ending> requested_;
};

}  // namespace

RunSummary run(const Problem& problem, const MethodRegistry::Factory& make_method,
               const RunOptions& options) {
  if (options.network) {
    validated(*options.network);
  } else if (options.stop.network_seconds) {
    throw InputError("stop.network_seconds needs a modelled network, cluster.network");
  }
  const auto began = std::chrono::steady_clock::now();
  Channel channel(*problem.transport, problem.start);
  Workers workers(problem);
  Observer observer(problem, channel, workers, options.interrupted);
  Examiner examiner(problem, channel, workers);
  Ledger ledger;
  Cluster cluster(problem, channel, workers, ledger);
  const std::shared_ptr<Method> method = make_method(cluster);

  RunSummary summary;
  if (problem.transport->rank() == 0) {
    summary = Driver(options, *method, cluster, observer, ledger).drive(problem.start);
    if (const Reason reason = summary.ending.reason;
        problem.twice_differentiable &&
        (reason == Reason::line_search_failed || reason == Reason::negative_curvature)) {
      summary.ending = diagnose(summary.ending, summary.last.state.w, problem, *method, examiner);
    }
    summary.wall_seconds += seconds_since(began);
    channel.close(static_cast<std::int64_t>(summary.ending.reason));
  } else {
    summary.ending.reason = static_cast<Reason>(channel.serve());
  }
  return summary;
}

}  // namespace dingo
