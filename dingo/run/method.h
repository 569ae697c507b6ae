#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "dingo/core/registry.h"
#include "dingo/run/state.h"
#include "dingo/solvers/solver.h"

namespace dingo {

class Cluster;
struct RunOptions;

enum class Reason : std::uint8_t {
  gradient_norm,
  rounds,
  iterations,
  seconds,
  network_seconds,
  line_search_failed,
  negative_curvature,
  diverged,
  interrupted,
  precision,  ///< At a minimum, where rounding hides any further progress.
  callback,
  own,  ///< The method has ended for a reason of its own, which the ending names.
  own_failure,
  target,  ///< A rule of `stop.when` holds.
};

/// The enumerator's name, as results spell it.
const char* to_string(Reason reason);
/// The inverse; throws std::out_of_range for any other text.
Reason reason_named(const std::string& name);
/// Whether the method itself could not go on.
bool is_failure(Reason reason);

struct Ending {
  Reason reason = Reason::iterations;
  std::string message;
  std::string own_name = {};

  /// As results spell it.
  std::string name() const { return own_name.empty() ? to_string(reason) : own_name; }
};

/// What an iteration did. If it has an ending it took no step, unless that is from `end` and no
/// failure.
struct Step {
  std::optional<double> size = std::nullopt;
  std::optional<int> step_case = std::nullopt;
  std::optional<Ending> ending = std::nullopt;
  /// What holds the method back, if it knows. It is shown if a budget ends the run after this step.
  std::string remark = {};
  /// Values for the method's own columns of the trace; a cell without one stays empty.
  std::map<std::string, double> columns = {};
  /// The new gradient norm over the old one, if the method has measured it more exactly than the
  /// two norms can be computed. The trace then shows that fall.
  std::optional<double> gradient_ratio = std::nullopt;

  static Step failure(Reason reason, std::string message) {
    return {.ending = Ending{reason, std::move(message)}};
  }
  /// Ends the run for a reason of the method's own, named in letters, digits and underscores.
  static Step end(const std::string& name, std::string message, bool failed = false);
};

/// An optimisation method. Its constructor runs on every rank and gives the cluster the workers'
/// tasks; `step` runs on the driver alone.
class Method {
 public:
  using Options = NoOptions;

  virtual ~Method() = default;
  /// One iteration: replaces `state.w`, and keeps in `state` all that the next one needs.
  virtual Step step(State& state) = 0;
  /// The columns that it adds to the trace, named in letters, digits and underscores.
  virtual std::vector<std::string> trace_columns() const { return {}; }
  /// Shows it the run's budgets and network, before its first step.
  virtual void plan_for(const RunOptions& /*run*/) {}
  /// If not, a run without a budget goes on until the method can get no further.
  virtual bool needs_a_budget() const { return true; }
  /// If not, a run that finds no step advises another method.
  virtual bool suits_any_problem() const { return !needs_a_budget(); }
  /// The run was to end for this reason, at a point that is not known to be a minimum: the method
  /// found no step, or its start is a saddle point. True if it has another way on from there.
  virtual bool recover(State& /*state*/, Reason /*reason*/) { return false; }
  /// Whether an iteration may go to a cohort of the workers. If not, it is refused for
  /// participation and drop-outs. An iteration whose cohort is empty takes no step, and that may be
  /// the first.
  virtual bool takes_cohorts() const { return false; }
  /// Whether it keeps to the bounds and minimises the l1 term. If not, it is refused for those.
  virtual bool handles_box() const { return false; }
};

/// Describes the group `solver`, for which a config's top-level `solver` gives the defaults.
void describe_solver(OptionVisitor& visitor, SolverOptions& solver);

using MethodRegistry = Registry<Method, Cluster&>;
MethodRegistry& methods();

/// What `run` takes, from a method's type and options: `method<Dingo>({.theta = 1})`.
template <typename Type>
MethodRegistry::Factory method(const typename Type::Options& options = {}) {
  return [checked = validated(options)](Cluster& cluster) {
    return std::make_shared<Type>(cluster, checked);
  };
}

}  // namespace dingo

#define DINGO_REGISTER_METHOD(Type, name, summary) \
  [[maybe_unused]] static const bool registered_##Type = ::dingo::methods().add<Type>(name, summary)
