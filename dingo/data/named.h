#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "dingo/data/dataset.h"
#include "dingo/data/storage.h"

namespace dingo {

/// A published data set.
struct NamedSet {
  std::string name;
  std::string title;
  std::string folder;              ///< Ours. The EMNIST splits share one.
  std::string torchvision_folder;  ///< Where torchvision keeps the same files.
  std::vector<std::string> files;  ///< Without .gz or .bz2.
  bool libsvm = false;  ///< Then the files are the training file and perhaps the test file.
};

const std::vector<NamedSet>& named_sets();
/// Throws InputError, with the nearest name, if there is none.
const NamedSet& named_set(const std::string& name);

/// Where `dingo fetch` puts data: $DINGO_DATA, or else dingo/data in the user's cache.
std::filesystem::path data_home();

/// The names under which one of a set's files goes about.
std::vector<std::string> file_spellings(const std::string& file);
/// The file under any of them; empty if it is not there.
std::filesystem::path find_file(const std::filesystem::path& folder, const std::string& file);

/// Looks in `dir`, or if that is empty in `data_home` and the system's data sets.
Dataset load_named(const NamedSet& set, const std::filesystem::path& dir, const Storage& storage);

}  // namespace dingo
