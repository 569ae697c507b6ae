#pragma once

#include <string>
#include <vector>

namespace dingo {

std::string join(const std::vector<std::string>& names, const std::string& separator = ", ");

/// The name with the least edit distance from `wrong`, where case only breaks ties; empty if there
/// are no names.
std::string nearest_name(const std::string& wrong, const std::vector<std::string>& names);

}  // namespace dingo
