#pragma once

#include <filesystem>
#include <set>
#include <string>

namespace dingo {

/// Copies the regular files with the wanted names, from any depth of an archive or a folder, into
/// `folder` itself. A member's own path is never used, so nothing can be written elsewhere.
void unpack_wanted(const std::filesystem::path& source, const std::set<std::string>& wanted,
                   const std::filesystem::path& folder);

}  // namespace dingo
