#include "dingo/methods/method.h"

#include <array>

namespace dingo {

const char* to_string(Reason reason) {
  constexpr std::array names{"gradient_norm",
                             "rounds",
                             "iterations",
                             "seconds",
                             "network_seconds",
                             "line_search_failed",
                             "negative_curvature",
                             "diverged",
                             "interrupted",
                             "precision",
                             "callback"};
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
         reason == Reason::diverged;
}

void describe_solver(OptionVisitor& visitor, SolverOptions& solver) {
  visitor.group("solver", [&](OptionVisitor& group) {
    group.count("iterations", solver.iterations, Range::at_least(1),
                "most Krylov steps in a solve");
    group.number("tolerance", solver.tolerance, Range::between(0, 1),
                 "on the residual relative to the right-hand side");
  });
}

MethodRegistry& methods() {
  static MethodRegistry registry;
  return registry;
}

}  // namespace dingo
