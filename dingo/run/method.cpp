#include "dingo/run/method.h"

#include <array>

#include "dingo/run/columns.h"

namespace dingo {

const char* to_string(Reason reason) {
  constexpr std::array names{"gradient_norm",      "rounds",
                             "iterations",         "seconds",
                             "network_seconds",    "line_search_failed",
                             "negative_curvature", "diverged",
                             "interrupted",        "precision",
                             "callback",           "own",
                             "own_failure",        "target"};
  return names.at(static_cast<std::size_t>(reason));
}

Reason reason_named(const std::string& name) {
  std::uint8_t number = 0;
  while (name != to_string(static_cast<Reason>(number))) {
    ++number;
  }
  return static_cast<Reason>(number);
}

bool is_failure(Reason reason) {
  return reason == Reason::line_search_failed || reason == Reason::negative_curvature ||
         reason == Reason::diverged || reason == Reason::own_failure;
}

Step Step::end(const std::string& name, std::string message, bool failed) {
  for (std::uint8_t k = 0; k <= static_cast<std::uint8_t>(Reason::own_failure); ++k) {
    if (const auto reason = static_cast<Reason>(k);
        name == to_string(reason) && is_failure(reason)) {
      return failure(reason, std::move(message));
    }
  }
  require_own_name(name, "a method's ending", {"interrupted", "pending", "running"});
  return {.ending = Ending{failed ? Reason::own_failure : Reason::own, std::move(message), name}};
}

void describe_solver(OptionVisitor& visitor, SolverOptions& solver) {
  visitor.group("solver", [&](OptionVisitor& group) {
    group.count("iterations", solver.iterations, Range::at_least(1),
                "most Krylov steps in a solve");
    group.number("tolerance", solver.tolerance, Range::between(0, 1),
                 "a solve ends once its residual is this share of the right-hand side");
  });
}

MethodRegistry& methods() {
  static MethodRegistry registry;
  return registry;
}

}  // namespace dingo
