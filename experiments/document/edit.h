#pragma once

#include <string>

#include "experiments/document/node.h"

namespace dingo {

/// Turns `data: mnist`, `model: mlp` and `methods: [dingo]` into maps with a name.
void expand_names(Node& config);

/// A method's label, or else its name, as written.
std::string label_of(const Node& method);

/// Sets a dotted key; under `methods` the next part is a label. A value set in this way replaces
/// the method's tuning of the same option.
void set_key(Node& config, const std::string& key, const Node& value);

/// Applies KEY=VALUE from the command line, which wins over the sweep. A null value removes a key.
void apply_override(Node& config, const std::string& argument);

}  // namespace dingo
