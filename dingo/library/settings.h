#pragma once

#include <map>
#include <string>
#include <variant>

#include "dingo/run/method.h"

namespace dingo {

/// Options by the names that `dingo list` shows, with dots for nesting: "solver.iterations".
using Setting = std::variant<bool, int, double, std::string>;
using Settings = std::map<std::string, Setting>;

/// Sets the options that `describe` shows. Throws InputError as `method_named` does.
void apply_settings(const Settings& settings, const std::function<void(OptionVisitor&)>& describe);

/// A registered method with the given options and defaults for the rest. Throws InputError for an
/// unknown name, a wrong type or a value out of range.
MethodRegistry::Factory method_named(const std::string& name, const Settings& settings = {});

}  // namespace dingo
