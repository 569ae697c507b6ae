#pragma once

#include <filesystem>
#include <string>

#include "experiments/document/node.h"

namespace dingo {

/// Resolves anchors and `<<` merges. Throws InputError for bad syntax, a duplicate key, or a file
/// beyond the limits on size and nesting.
Node read_yaml(const std::filesystem::path& path);

/// A value from the command line, whose paths are relative to the working directory.
Node parse_yaml_value(const std::string& yaml, const std::string& place);

/// Paths are written whole.
std::string yaml_text(const Node& node);

}  // namespace dingo
