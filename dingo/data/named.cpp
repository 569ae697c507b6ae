#include "dingo/data/named.h"

#include <algorithm>
#include <cstdlib>

#include "dingo/core/error.h"
#include "dingo/core/names.h"
#include "dingo/data/formats.h"
#include "dingo/data/labels.h"
#include "dingo/data/packing.h"

namespace dingo {
namespace {

namespace fs = std::filesystem;

std::vector<std::string> idx_files(const std::string& train, const std::string& test) {
  return {train + "-images-idx3-ubyte", train + "-labels-idx1-ubyte", test + "-images-idx3-ubyte",
          test + "-labels-idx1-ubyte"};
}

bool is_present(const fs::path& path) {
  std::error_code ignored;
  return fs::is_regular_file(path, ignored);
}

// MNIST and Fashion-MNIST share their file names, so only a folder that the user names is searched
// itself, and after the folders in it that are named for the set.
std::vector<fs::path> search_folders(const NamedSet& set, const fs::path& dir) {
  const fs::path home = dir.empty() ? data_home() : dir;
  std::vector<fs::path> folders{home / set.folder, home / set.torchvision_folder};
  if (dir.empty()) {
    folders.push_back(fs::path("/usr/share/datasets") / set.folder);
  } else {
    folders.insert(folders.end(), {dir, dir / "raw", dir / "gzip"});
  }
  if (set.folder == "cifar10") {
    folders.push_back(home / set.folder / set.torchvision_folder);
  }
  folders.erase(std::unique(folders.begin(), folders.end()), folders.end());
  return folders;
}

std::vector<fs::path> locate(const NamedSet& set, const fs::path& dir) {
  std::string looked;
  std::string pickle;
  for (const fs::path& folder : search_folders(set, dir)) {
    std::vector<fs::path> paths;
    std::vector<std::string> missing;
    for (const std::string& file : set.files) {
      if (paths.emplace_back(find_file(folder, file)).empty()) {
        missing.push_back(file);
      }
    }
    if (missing.empty()) {
      return paths;
    }
    looked += "\n  " + folder.string();
    looked += missing.size() < paths.size() ? ", which lacks " + join(missing) : "";
    for (const char* name :
         {"data_batch_1", "cifar-10-batches-py/data_batch_1", "cifar-10-python.tar.gz"}) {
      if (set.folder == "cifar10" && is_present(folder / name)) {
        pickle = text("\n", (folder / name).string(), " is the Python (pickle) version, but the ",
                      "binary version is needed.");
      }
    }
  }
  throw InputError(text(set.title, " was not found. Looked for ", set.files[0],
                        " and its fellows in:", looked, pickle, "\nGet it with `dingo fetch ",
                        set.name, "`, or set data.dir to the folder that holds it"));
}

}  // namespace

const std::vector<NamedSet>& named_sets() {
  static const std::vector<NamedSet> sets = [] {
    std::vector<NamedSet> all{{"mnist", "MNIST", "mnist", "MNIST/raw", idx_files("train", "t10k")},
                              {"fashion-mnist", "Fashion-MNIST", "fashion-mnist",
                               "FashionMNIST/raw", idx_files("train", "t10k")},
                              {"cifar10",
                               "CIFAR-10",
                               "cifar10",
                               "cifar-10-batches-bin",
                               {"data_batch_1.bin", "data_batch_2.bin", "data_batch_3.bin",
                                "data_batch_4.bin", "data_batch_5.bin", "test_batch.bin"}}};
    for (const std::string split :
         {"digits", "letters", "balanced", "byclass", "bymerge", "mnist"}) {
      const std::string name = "emnist-" + split;
      all.push_back({name, "EMNIST " + split, "emnist", "EMNIST/raw",
                     idx_files(name + "-train", name + "-test")});
    }
    const auto add_libsvm = [&](const std::string& name, std::vector<std::string> files) {
      all.push_back({name, name, name, name, std::move(files), true});
    };
    add_libsvm("a9a", {"a9a", "a9a.t"});
    add_libsvm("w8a", {"w8a", "w8a.t"});
    add_libsvm("covtype", {"covtype.libsvm.binary.scale"});
    add_libsvm("rcv1", {"rcv1_train.binary"});
    add_libsvm("real-sim", {"real-sim"});
    add_libsvm("news20", {"news20.binary"});
    return all;
  }();
  return sets;
}

const NamedSet& named_set(const std::string& name) {
  std::vector<std::string> names;
  for (const NamedSet& set : named_sets()) {
    if (names.emplace_back(set.name) == name) {
      return set;
    }
  }
  throw InputError(text("unknown data set '", name, "'", suggestion(name, names)));
}

fs::path data_home() {
  const auto variable = [](const char* name) {
    const char* value = std::getenv(name);
    return fs::path(value != nullptr ? value : "");
  };
  const fs::path cache = variable("XDG_CACHE_HOME");
  const fs::path chosen = variable("DINGO_DATA");
  return chosen.empty() ? (cache.empty() ? variable("HOME") / ".cache" : cache) / "dingo/data"
                        : chosen;
}

std::vector<std::string> file_spellings(const std::string& file) {
  std::vector<std::string> spellings{file, file + ".gz"};
  if (const std::size_t dash = file.rfind("-idx"); dash != std::string::npos) {
    const std::string dotted = std::string(file).replace(dash, 1, ".");
    spellings.insert(spellings.end(), {dotted, dotted + ".gz"});
  }
  spellings.push_back(file + ".bz2");
  return spellings;
}

fs::path find_file(const fs::path& folder, const std::string& file) {
  for (const std::string& spelling : file_spellings(file)) {
    if (is_present(folder / spelling)) {
      return folder / spelling;
    }
  }
  return {};
}

Survey survey_named(const NamedSet& set, const fs::path& dir, const Storage& storage) {
  std::vector<File> files;
  for (const fs::path& path : locate(set, dir)) {
    files.push_back(unpacked(open_file(path)));
  }
  Survey survey;
  if (set.libsvm) {
    survey = survey_libsvm({files[0]}, {files.begin() + 1, files.end()}, storage);
  } else if (set.folder == "cifar10") {
    for (const File& file : files) {
      add_rows(survey, cifar_rows(file), file == files.back());
    }
  } else {
    const auto array = [&](std::size_t k) {
      return idx_array(files[k]->name(), files[k]->bytes());
    };
    for (const std::size_t k : {0, 2}) {
      ArrayRows rows = idx_rows({files[k], array(k)}, storage, set.folder == "emnist");
      attach_array(rows.part, array(k + 1), survey.label_shape);
      add_rows(survey, std::move(rows), k == 2);
    }
  }
  survey.outline.name = set.title;
  return survey;
}

Dataset load_named(const NamedSet& set, const fs::path& dir, const Storage& storage) {
  DataOptions options;
  options.sparse = set.libsvm ? "auto" : "false";
  return assemble(survey_named(set, dir, storage), options, storage);
}

}  // namespace dingo
