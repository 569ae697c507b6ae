#pragma once

#include <filesystem>
#include <string>

namespace dingo {

struct FetchRequest {
  std::string name;
  std::filesystem::path dir;        ///< Holds a folder for each set; `data_home` if empty.
  std::string mirror;               ///< Serves the official file names.
  std::filesystem::path checksums;  ///< In sha256sum's format, in place of the official ones.
  std::filesystem::path from;       ///< An archive or folder to take the files from instead.
  bool force = false;
};

/// The files get their final names only after the whole set has been read back. Returns false if
/// a download failed, which has then said why.
[[nodiscard]] bool fetch(const FetchRequest& request);

}  // namespace dingo
