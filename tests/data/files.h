#pragma once

#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <functional>
#include <string>
#include <vector>

#include "dingo/core/error.h"
#include "dingo/data/load.h"
#include "dingo/data/storage.h"

namespace dingo::testing {

inline const Storage doubles{.float64 = true, .budget = 1e9};

inline std::vector<double> features_of(const Table& table) {
  std::vector<double> features;
  std::visit([&](const auto& values) { features.assign(values.begin(), values.end()); },
             table.features);
  return features;
}

/// A temporary folder.
class Scratch {
 public:
  Scratch() { std::filesystem::create_directories(root); }
  ~Scratch() {
    std::error_code ignored;
    std::filesystem::remove_all(root, ignored);
  }
  Scratch(const Scratch&) = delete;
  Scratch& operator=(const Scratch&) = delete;

  std::filesystem::path write(const std::string& name, const std::string& bytes) const {
    std::filesystem::create_directories((root / name).parent_path());
    std::ofstream(root / name, std::ios::binary) << bytes;
    return root / name;
  }

  std::filesystem::path root = std::filesystem::temp_directory_path() / text("dingo-", getpid());
};

/// The data of one training file with these bytes.
inline Dataset table_of(const std::string& bytes,
                        const std::function<void(DataOptions&)>& choose = nullptr,
                        const std::string& name = "t.csv", const Storage& storage = doubles) {
  const Scratch scratch;
  DataOptions options;
  options.train = scratch.write(name, bytes);
  if (choose) {
    choose(options);
  }
  return load_dataset(options, storage);
}

}  // namespace dingo::testing
