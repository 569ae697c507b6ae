#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace dingo {

std::string lower_case(std::string_view word);

std::string join(const std::vector<std::string>& names, const std::string& separator = ", ");

/// The name with the least edit distance from `wrong`, where case only breaks ties; empty if there
/// are no names.
std::string nearest_name(const std::string& wrong, const std::vector<std::string>& names);

/// Whether `wrong` could be a slip for `name`.
bool is_near(const std::string& wrong, const std::string& name);

/// How a message about a wrong name ends: "; did you mean 'x'?" if one of the names is near it, and
/// otherwise a list of them. Empty if there are none.
std::string suggestion(const std::string& wrong, const std::vector<std::string>& names);

}  // namespace dingo
