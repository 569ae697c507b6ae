#pragma once

#include <filesystem>
#include <string>

namespace dingo {

/// Downloads to `path`, trying again after a fault that may pass. Returns only if the file is whole
/// and has this SHA-256, if one is given.
void download(const std::string& url, const std::string& sha256, const std::filesystem::path& path);

}  // namespace dingo
