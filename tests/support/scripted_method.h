#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "dingo/cluster/cluster.h"
#include "dingo/run/method.h"

namespace dingo::testing {

using Script = std::function<Step(State&)>;

/// A method whose constructor is `prepare`, and whose step is what that returns.
inline MethodRegistry::Factory scripted(const std::function<Script(Cluster&)>& prepare,
                                        const std::vector<std::string>& columns = {}) {
  struct Scripted final : Method {
    Step step(State& state) override { return script(state); }
    std::vector<std::string> trace_columns() const override { return names; }

    Script script;
    std::vector<std::string> names;
  };
  return [=](Cluster& cluster) {
    const auto method = std::make_shared<Scripted>();
    method->script = prepare(cluster);
    method->names = columns;
    return method;
  };
}

}  // namespace dingo::testing
