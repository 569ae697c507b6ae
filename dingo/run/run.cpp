#include "dingo/run/run.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <map>
#include <utility>

#include "dingo/cluster/cluster.h"
#include "dingo/cluster/observer.h"
#include "dingo/cluster/supervisor.h"
#include "dingo/core/error.h"
#include "dingo/core/names.h"
#include "dingo/models/training.h"
#include "dingo/run/columns.h"
#include "dingo/run/condition.h"
#include "dingo/run/endings.h"
#include "dingo/run/meter.h"
#include "dingo/run/outlook.h"
#include "dingo/run/vetting.h"

namespace dingo {
namespace {

double seconds_since(std::chrono::steady_clock::time_point start) {
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

/// The state with copies of its tensors on `device`; entries that were one tensor stay one.
State on_device(State state, at::Device device) {
  std::map<const void*, std::pair<at::Tensor, at::Tensor>> moved;
  const auto move = [&](at::Tensor& tensor) {
    auto& [from, to] = moved[tensor.unsafeGetTensorImpl()];
    if (!from.defined()) {
      from = tensor;
      to = tensor.to(device, tensor.scalar_type(), /*non_blocking=*/false, /*copy=*/true);
    }
    tensor = to;
  };
  move(state.w);
  for (auto& entry : state.tensors) {
    move(entry.second);
  }
  return state;
}

/// An exchange takes as long as its slowest worker.
void wait_for_slow_workers(const NetworkOptions& network, const Problem& problem,
                           const Supervisor& supervisor, Ledger& ledger) {
  const std::vector<double> factors =
      network.slowdowns(problem.options.cluster.workers, problem.options.seed);
  supervisor.watch_exchanges([=, &ledger](std::span<const std::int64_t> workers, double seconds,
                                          std::int64_t down, std::int64_t up) {
    double factor = workers.empty() ? network.slowest : 1;
    for (const std::int64_t worker : workers) {
      factor = std::max(factor, factors[worker]);
    }
    ledger.waiting_seconds +=
        (factor - 1) * (seconds / network.compute_speedup + network.transfer_seconds(down, up));
  });
}

/// Rank 0's side of a run.
class Driver {
 public:
  Driver(const Problem& problem, const RunOptions& options, Method& method, Supervisor supervisor,
         Observer& observer, Examiner& examiner, Meter& meter, Ledger& ledger)
      : problem_(&problem),
        options_(&options),
        method_(&method),
        supervisor_(supervisor),
        observer_(&observer),
        examiner_(&examiner),
        meter_(&meter),
        ledger_(&ledger),
        stop_(validated(method.needs_a_budget() ? options.stop.with_budget() : options.stop)),
        rules_(stop_.when.begin(), stop_.when.end()),
        columns_(own_columns(method, problem, options)) {}

  RunSummary drive(const at::Tensor& start) {
    Snapshot& now = summary_.last;
    if (options_->resume) {
      now = *options_->resume;
      now.state = on_device(now.state, start.device());
      *ledger_ = now.row.ledger;
      expected_norm_ = now.row.gradient_norm;
      supervisor_.exchange().traffic().add(now.carried);
      supervisor_.restore_workers(std::exchange(now.workers, {}));
    } else {
      now.state.w = start.clone();
      begin_row({}, 0, {});
      observe(true);
    }
    for (const Condition& rule : rules_) {
      if (now.row.iteration == 0) {
        require_column(now.row, rule.column, "stop.when");
      }
    }
    Ending ending = go_on(std::nullopt);
    while (may_recover(ending) && method_->recover(now.state, ending.reason)) {
      ending = go_on(iterate());
    }
    if (now.workers.empty() && options_->keeps_workers) {
      now.workers = supervisor_.save_workers();
    }
    summary_.ending = ending;
    summary_.spent = *ledger_;
    return std::move(summary_);
  }

 private:
  std::optional<Ending> verdict() const {
    std::optional<Ending> ending = verdict_on(summary_.last, stop_);
    for (std::size_t k = 0; !ending && k < rules_.size(); ++k) {
      if (rules_[k].holds(summary_.last.row)) {
        ending = Ending{Reason::target, "it reached " + stop_.when[k]};
      }
    }
    return ending;
  }

  /// Iterates until there is an ending, and finds out what that truly is.
  Ending go_on(std::optional<Ending> ending) {
    Snapshot& now = summary_.last;
    while (!ending) {
      ending = measured_ ? verdict() : std::nullopt;
      ending = ending ? ending : spent_budget(now.row, stop_, remark_);
      ending = ending ? ending : requested_ ? requested_ : iterate();
    }
    if (!measured_) {
      measure();
      publish(observer_->observe(now.state.w), false);
      measured_ = true;
      ending = verdict().value_or(*ending);
    }
    return diagnose(*ending, now.state.w, *problem_, *method_, *examiner_);
  }

  bool may_recover(const Ending& ending) const {
    const Snapshot& now = summary_.last;
    if (requested_ || !problem_->twice_differentiable || spent_budget(now.row, stop_, "")) {
      return false;
    }
    if (ending.reason == Reason::gradient_norm) {
      return now.row.iteration == 0 && !problem_->convex() &&
             outlook_at(now.state.w, *problem_, *examiner_).verdict == Outlook::Verdict::bends_down;
    }
    return ending.reason == Reason::line_search_failed || ending.own_name == "stalled";
  }

  void warn_if_endless() {
    const TraceRow& row = summary_.last.row;
    if (stop_.rounds || stop_.iterations || stop_.seconds || stop_.network_seconds ||
        (row.iteration < 10000 && row.seconds < 60) || std::exchange(warned_, true)) {
      return;
    }
    const std::string words =
        text("the run has no budget, and has not converged in ", row.iteration,
             " iterations. It goes on until it does. Ctrl-C ends it and keeps the last iterate, "
             "and stop.seconds sets a budget");
    if (options_->warn) {
      options_->warn(words);
    } else {
      TORCH_WARN(words);
    }
  }

  std::optional<Ending> iterate() {
    warn_if_endless();
    Snapshot& now = summary_.last;
    State next = now.state;
    next.w = next.w.clone();  // A method may change it in place.
    const bool anybody = supervisor_.begin_iteration(next.iteration);
    const auto began = std::chrono::steady_clock::now();
    const Step step = anybody ? method_->step(next) : Step();
    const SolverTally solves = supervisor_.take_tally();
    if (step.ending && (step.ending->reason != Reason::own || next.w.equal(now.state.w))) {
      fruitless_seconds_ += seconds_since(began);
      return solves.not_finite > 0 && is_failure(step.ending->reason) ? product_not_finite().ending
                                                                      : step.ending;
    }
    remark_ = step.remark;
    const CompressOptions& compress = options_->link.compress;
    const bool exact = !compress.up.compresses() && !compress.down.compresses();
    expected_norm_ *= exact ? step.gradient_ratio.value_or(NAN) : NAN;
    next.w[0].item();  // Waits for the device.
    const double took = seconds_since(began);
    ledger_->driver_seconds += took - supervisor_.exchange_seconds();
    supervisor_.exchange().set_iteration(++next.iteration);
    now.state = std::move(next);
    now.workers.clear();
    begin_row(step, now.row.seconds + took + std::exchange(fruitless_seconds_, 0), solves);
    if (step.ending) {
      measured_ = false;
      return step.ending;
    }
    observe(now.row.iteration % options_->observe_every == 0 || spent_budget(now.row, stop_, ""));
    return std::nullopt;
  }

  /// All that is known without a look at the data.
  void begin_row(const Step& step, double seconds, const SolverTally& solves) {
    TraceRow& row = summary_.last.row = {};
    row.iteration = summary_.last.state.iteration;
    row.ledger = *ledger_;
    row.seconds = seconds;
    row.step_size = step.size;
    row.step_case = step.step_case;
    row.own = own_cells(columns_, step);
    if (options_->network) {
      row.network_seconds = options_->network->modelled_seconds(seconds, *ledger_);
    }
    if (solves.solves > 0) {
      row.local_steps = static_cast<double>(solves.steps) / static_cast<double>(solves.solves);
      row.local_capped = static_cast<double>(solves.capped) / static_cast<double>(solves.solves);
    }
  }

  void observe(bool due) {
    const at::Tensor& w = summary_.last.state.w;
    std::optional<Observation> seen = supervisor_.paid_for(w, *observer_);
    // The last iterate is measured in full.
    due = due || (seen && seen->gradient_norm <= stop_.gradient_norm) ||
          supervisor_.exchange().interrupted();
    if (due && !seen) {
      seen = observer_->observe(w);
    } else if (due && seen && observer_->may_test()) {
      seen = observer_->test(w, *seen);
    }
    if (due) {
      measure();
    }
    measured_ = seen.has_value();
    if (seen) {
      publish(*seen, true);
    }
  }

  void measure() {
    if (Snapshot& now = summary_.last; !options_->metrics.empty()) {
      meter_->measure(now.state.w, observer_->statistics_at(now.state.w), now.row);
    }
  }

  /// A line that follows the method's ending is no place to resume from.
  void publish(const Observation& seen, bool resumable) {
    Snapshot& now = summary_.last;
    now.row.objective = seen.objective;
    // A norm's own rounding would show a tiny fall as a rise. But only the norm can end the run.
    const bool agrees = std::abs(expected_norm_ - seen.gradient_norm) < 1e-2 * seen.gradient_norm &&
                        std::min(expected_norm_, seen.gradient_norm) > stop_.gradient_norm;
    now.row.gradient_norm = expected_norm_ = agrees ? expected_norm_ : seen.gradient_norm;
    now.row.test_accuracy = seen.test_accuracy;
    auto cell = now.row.own.end() - std::ssize(seen.terms);
    for (const double value : seen.terms) {
      cell++->second = value;
    }
    if (now.row.iteration == 0) {
      now.first_objective = seen.objective;
    }
    summary_.trace.push_back(now.row);
    const auto began = std::chrono::steady_clock::now();
    if (options_->on_row) {
      if (resumable && (!options_->will_save || options_->will_save()) && options_->keeps_workers) {
        now.workers = supervisor_.save_workers();
      }
      now.carried = supervisor_.exchange().traffic();
      options_->on_row(now);
    }
    std::optional<Training::Use> evaluating;
    if (options_->stop_when && problem_->training) {
      evaluating.emplace(*problem_->training, Mode::evaluate,
                         observer_->statistics_at(now.state.w));
    }
    if (options_->stop_when && options_->stop_when(now)) {
      requested_ = {Reason::callback, "the callback asked to stop"};
    } else if (seen.interrupted) {
      requested_ = {Reason::interrupted, "interrupted"};
    }
    summary_.wall_seconds -= seconds_since(began);
  }

  const Problem* problem_;
  const RunOptions* options_;
  Method* method_;
  Supervisor supervisor_;
  Observer* observer_;
  Examiner* examiner_;
  Meter* meter_;
  Ledger* ledger_;
  StopOptions stop_;
  std::vector<Condition> rules_;
  std::vector<std::string> columns_;
  bool warned_ = false;
  double fruitless_seconds_ = 0;  ///< Of iterations that found no step, since the last line.
  bool measured_ = true;          ///< Whether the last line is complete.
  double expected_norm_ = NAN;    ///< The last line's, times the steps' ratios since.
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
  if (options.observe_every < 1) {
    throw InputError(text("observe_every is ", options.observe_every, " but must be at least 1"));
  }
  const auto began = std::chrono::steady_clock::now();
  Channel channel(*problem.transport, problem.start);
  Workers workers(problem);
  Observer observer(problem, channel, workers, options.interrupted);
  Examiner examiner(problem, channel, workers);
  Meter meter(problem, channel, options.metrics);
  Ledger ledger;
  Cluster cluster(problem, channel, workers, ledger);
  const Supervisor supervisor(cluster, options.network.has_value());
  // A snapshot to resume from is a copy that has already taken its room.
  supervisor.worker_state().expect_copies(!options.keeps_workers ? 0 : options.resume ? 1 : 2);
  observer.trained = [&] { return supervisor.statistics(); };
  if (problem.training) {
    problem.model->set_mode(Mode::fixed);
  }
  std::shared_ptr<Method> method;
  Exchange& exchange = channel.exchange();
  exchange.prepare([&] { method = suitable_method(make_method, cluster, options.link); });

  RunSummary summary;
  if (problem.transport->rank() != 0) {
    summary.ending.reason = static_cast<Reason>(exchange.serve());
    return summary;
  }
  try {
    exchange.open(options.topology);
    if (options.network && options.network->slowest > 1) {
      wait_for_slow_workers(*options.network, problem, supervisor, ledger);
    }
    method->plan_for(options);
    summary = Driver(problem, options, *method, supervisor, observer, examiner, meter, ledger)
                  .drive(problem.start);
    std::vector<std::string> caveats;
    if (is_failure(summary.ending.reason)) {
      examiner.raise_refusal();
    } else {
      caveats = doubts_about(summary, problem, examiner);
      if (options.weighs_penalty && summary.ending.reason != Reason::interrupted) {
        caveats.push_back(pull_of_penalty(summary.last, problem, examiner));
      }
    }
    summary.statistics = observer.statistics_at(summary.last.state.w);
    if (problem.training && problem.training->random && !supervisor.statistics().defined() &&
        summary.spent.rounds > 0) {
      caveats.emplace_back(
          "the method takes no mini-batches and needs a fixed objective, so dropout stayed off");
    }
    std::ranges::copy(meter.failures(), std::back_inserter(caveats));
    std::erase(caveats, "");
    summary.caveat = join(caveats, ". Also, ");
  } catch (const std::exception&) {
    exchange.abandon(std::current_exception());
    throw;
  }
  summary.wall_seconds += seconds_since(began);
  exchange.close(static_cast<std::int64_t>(summary.ending.reason));
  summary.last.carried = exchange.traffic();
  return summary;
}

}  // namespace dingo
