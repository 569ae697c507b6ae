#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "dingo/cluster/ledger.h"
#include "dingo/compression/options.h"
#include "dingo/core/options.h"
#include "dingo/problem/problem.h"
#include "dingo/run/method.h"
#include "dingo/run/metric.h"
#include "dingo/run/state.h"

namespace dingo {

/// Checked after every iteration; the first one met ends the run. If no budget (rounds, iterations,
/// seconds, network_seconds) is given, 500 rounds is used, except by the method auto.
struct StopOptions {
  std::optional<std::int64_t> rounds = std::nullopt;
  std::optional<std::int64_t> iterations = std::nullopt;
  std::optional<double> seconds = std::nullopt;
  std::optional<double> network_seconds = std::nullopt;
  double gradient_norm = 1e-8;
  double divergence = 1e6;  ///< A run has diverged once f - f(start) > this (1 + |f(start)|).
  std::vector<std::string> when = {};  ///< Rules on any columns, such as "test_accuracy >= 0.97".

  void describe(OptionVisitor& visitor);
  /// These options with the default budget filled in.
  StopOptions with_budget() const;
};

/// A modelled network on which the driver has a link to each worker.
struct NetworkOptions {
  double latency_ms = 0;
  std::optional<double> bandwidth_mbps = std::nullopt;  ///< Unlimited if not given.
  double compute_speedup = 1;
  std::optional<double> up_mbps = std::nullopt;  ///< In the place of the bandwidth, one way.
  std::optional<double> down_mbps = std::nullopt;
  double slowest =
      1;  ///< The workers take from 1 to so many times as long, to compute and to send.

  void describe(OptionVisitor& visitor);
  double transfer_seconds(std::int64_t bytes_down, std::int64_t bytes_up) const;
  /// How many times as long each worker takes. They are evenly spread, in an order from the seed.
  std::vector<double> slowdowns(std::int64_t workers, std::int64_t seed) const;
  /// The driver's seconds + the rest / compute_speedup + rounds latency + one link's transfers +
  /// the waiting for slow workers.
  double modelled_seconds(double seconds, const Ledger& ledger) const;
};

/// One line of the trace, for one iterate. The totals run from the start.
struct TraceRow {
  using Cells = std::vector<std::pair<std::string, std::optional<double>>>;

  std::int64_t iteration = 0;
  Ledger ledger;
  double seconds = 0;
  std::optional<double> network_seconds;
  double objective = 0;
  double gradient_norm = 0;
  std::optional<double> test_accuracy;  ///< From 0 to 1.
  std::optional<double> step_size;
  std::optional<int> step_case;
  /// The mean Krylov steps of this iteration's local solves, and the share that hit their limit.
  std::optional<double> local_steps = std::nullopt;
  std::optional<double> local_capped = std::nullopt;
  Cells own = {};  ///< The method's own columns, then the metrics', and then one for each term.
};

/// All that is needed to continue a run after `row`.
struct Snapshot {
  State state;
  TraceRow row;
  double first_objective = 0;
  /// The workers' own state by name, on the host, with the workers as the first dimension.
  std::map<std::string, at::Tensor> workers = {};
  Traffic carried = {};
};

struct RunOptions {
  StopOptions stop = {};
  std::optional<NetworkOptions> network = std::nullopt;
  /// Continues from here; `on_row` is not called for this line again. The tensors may be on any
  /// device.
  std::optional<Snapshot> resume = std::nullopt;
  /// Called on rank 0 after each iterate, with the clock stopped.
  std::function<void(const Snapshot&)> on_row = nullptr;
  /// Polled on every rank. Once true anywhere, the run ends after the current iteration.
  std::function<bool()> interrupted = nullptr;
  /// Asked on rank 0 after `on_row`. True ends the run with the reason `callback`.
  std::function<bool(const Snapshot&)> stop_when = nullptr;
  /// Asked before `on_row`. If it says no, that snapshot lacks the workers' state, which is costly
  /// to fetch.
  std::function<bool()> will_save = nullptr;
  /// Only every so many iterates, and the last, are measured for the trace. One in between gets a
  /// line, without the accuracy, only if the method has evaluated it anyway.
  std::int64_t observe_every = 1;
  /// If not, no snapshot holds the workers' state, and no room is needed for its copies.
  bool keeps_workers = true;
  /// Whether to find, off the ledger, if the l2 term has visibly moved the result.
  bool weighs_penalty = false;
  /// How vectors travel between ranks: star, collective, or auto to choose by the ranks and sizes.
  std::string topology = "auto";
  /// Whether the user chose the number of workers. By default, whether they outnumber the ranks.
  std::optional<bool> workers_given = std::nullopt;
  LinkOptions link = {};
  std::vector<Metric> metrics = {};  ///< Every rank needs the same built-in ones.
  /// Told on rank 0, once, if a run without a budget goes on for long. By default LibTorch warns.
  std::function<void(const std::string&)> warn = nullptr;
};

struct RunSummary {
  Ending ending;
  /// The last line's, but the workers' state and the traffic are those at the very end.
  Snapshot last;
  Ledger spent;                 ///< The last line's, plus an iteration that found no step.
  std::vector<TraceRow> trace;  ///< The lines made by this call.
  /// Of this call: everything but `on_row` and `stop_when`, so the trace's own work is included.
  double wall_seconds = 0;
  std::string caveat = {};  ///< What the user should be warned of, if anything.
  at::Tensor statistics =
      {};  ///< In training mode, the buffers that go with the last weights, as one vector.
};

/// Runs a method to its end. Every rank calls it; all of them get `ending.reason`, and only rank 0
/// gets the rest. An exception on any rank is thrown on all.
RunSummary run(const Problem& problem, const MethodRegistry::Factory& make_method,
               const RunOptions& options);

}  // namespace dingo
