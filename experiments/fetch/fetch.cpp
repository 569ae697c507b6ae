#include "experiments/fetch/fetch.h"

#include <iostream>
#include <map>
#include <sstream>
#include <utility>

#include "dingo/core/error.h"
#include "dingo/core/names.h"
#include "dingo/data/named.h"
#include "dingo/data/text.h"
#include "experiments/fetch/unpack.h"
#include "experiments/support/files.h"
#include "experiments/support/folder_lock.h"
#include "experiments/support/log.h"
#include "experiments/support/python.h"

namespace dingo {
namespace {

namespace fs = std::filesystem;

using Checksums = std::map<std::string, std::string>;

struct Origin {
  std::string url;
  Checksums files;
};

/// LIBSVM's site publishes no checksums, and has all but the smallest sets compressed.
Origin libsvm_origin(const NamedSet& set) {
  Origin origin{"https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/binary/", {}};
  for (const std::string& file : set.files) {
    origin.files[set.name == "a9a" || set.name == "w8a" ? file : file + ".bz2"] = "";
  }
  return origin;
}

Origin official_origin(const std::string& folder) {
  static const std::map<std::string, Origin> origins{
      {"cifar10",
       {"https://www.cs.toronto.edu/~kriz/",
        {{"cifar-10-binary.tar.gz",
          "c4a38c50a1bc5f3a1c5537f2155ab9d68f9f25eb1ed8d9ddda3db29a59bca1dd"}}}},
      {"emnist",
       {"https://biometrics.nist.gov/cs_links/EMNIST/",
        {{"gzip.zip", "fb9bb67e33772a9cc0b895e4ecf36d2cf35be8b709693c3564cea2a019fcda8e"}}}},
      {"mnist",
       {"https://ossci-datasets.s3.amazonaws.com/mnist/",
        {{"train-images-idx3-ubyte.gz",
          "440fcabf73cc546fa21475e81ea370265605f56be210a4024d2ca8f203523609"},
         {"train-labels-idx1-ubyte.gz",
          "3552534a0a558bbed6aed32b30c495cca23d567ec52cac8be1a0730e8010255c"},
         {"t10k-images-idx3-ubyte.gz",
          "8d422c7b0a1c1c79245a5bcf07fe86e33eeafee792b84584aec276f5a2dbc4e6"},
         {"t10k-labels-idx1-ubyte.gz",
          "f7ae60f92e00ec6debd23a6088c31dbd2371eca3ffa0defaefb259924204aec6"}}}},
      {"fashion-mnist",
       {"http://fashion-mnist.s3-website.eu-central-1.amazonaws.com/",
        {{"train-images-idx3-ubyte.gz",
          "3aede38d61863908ad78613f6a32ed271626dd12800ba2636569512369268a84"},
         {"train-labels-idx1-ubyte.gz",
          "a04f17134ac03560a47e3764e11b92fc97de4d1bfaf8ba1a3aa29af54cc90845"},
         {"t10k-images-idx3-ubyte.gz",
          "346e55b948d973a97e58d2351dde16a484bd415d4595297633bb08f03db6a073"},
         {"t10k-labels-idx1-ubyte.gz",
          "67da17c76eaffca5446c3361aaab5c3cd6d1c2608764d35dfb1850b086bf8dd5"}}}}};
  return origins.at(folder);
}

void replace_checksums(Checksums& files, const fs::path& path) {
  std::istringstream lines(decoded(read_file(path, 1e6)).bytes);
  Checksums given;
  for (std::string sum, name; lines >> sum && std::getline(lines, name);) {
    const std::string_view file = trimmed(name);
    given[fs::path(file.substr(file.starts_with('*') ? 1 : 0)).filename()] = lower_case(sum);
  }
  for (auto& [name, sum] : files) {
    if (!given.contains(name)) {
      throw InputError(text(path.string(), ": there is no checksum for ", name));
    }
    sum = given.at(name);
  }
}

/// The names of every file that belongs in the set's folder.
std::set<std::string> wanted_files(const NamedSet& set) {
  std::set<std::string> wanted;
  for (const NamedSet& other : named_sets()) {
    for (std::size_t k = 0; other.folder == set.folder && k < other.files.size(); ++k) {
      const std::vector<std::string> spellings = file_spellings(other.files[k]);
      wanted.insert(spellings.begin(), spellings.end());
    }
  }
  return wanted;
}

bool download_set(const NamedSet& set, const FetchRequest& request, const fs::path& staging) {
  Origin origin = set.libsvm ? libsvm_origin(set) : official_origin(set.folder);
  if (!request.mirror.empty()) {
    origin.url = request.mirror + (request.mirror.ends_with('/') ? "" : "/");
  }
  if (!request.checksums.empty()) {
    replace_checksums(origin.files, request.checksums);
  }
  const std::set<std::string> wanted = wanted_files(set);
  for (const auto& [name, sha256] : origin.files) {
    if (sha256.empty()) {
      log_warning(text(name, " has no published checksum, so it is only checked to be readable"));
    }
    if (run_python("fetch", {origin.url + name, staging / name, sha256}) != 0) {
      return false;
    }
    if (!wanted.contains(name)) {
      unpack_wanted(staging / name, wanted, staging);
      fs::remove(staging / name);
    }
  }
  return true;
}

/// Why the folder does not hold a readable set; empty if it does.
std::string fault_in(const NamedSet& set, const fs::path& folder) {
  for (const std::string& file : set.files) {
    if (find_file(folder, file).empty()) {
      return "there is no " + file;
    }
  }
  try {
    load_named(set, folder, {});
    return "";
  } catch (const InputError& error) {
    return error.what();
  }
}

/// A folder that is empty at first and gone afterwards.
struct Staging {
  explicit Staging(fs::path folder) : path(std::move(folder)) {
    fs::remove_all(path);
    fs::create_directory(path);
  }
  ~Staging() {
    std::error_code ignored;
    fs::remove_all(path, ignored);
  }
  Staging(const Staging&) = delete;
  Staging& operator=(const Staging&) = delete;

  fs::path path;
};

}  // namespace

bool fetch(const FetchRequest& request) {
  const std::string set_name = request.name == "emnist" ? "emnist-digits" : request.name;
  const NamedSet& set = named_set(set_name);
  const fs::path folder = (request.dir.empty() ? data_home() : request.dir) / set.folder;
  const FolderLock lock(folder);
  if (!request.force && fault_in(set, folder).empty()) {
    std::cout << set.title << " is already in " << folder.string() << "; --force replaces it\n";
    return true;
  }
  const Staging staging(folder / ".partial");
  if (!request.from.empty()) {
    unpack_wanted(request.from, wanted_files(set), staging.path);
  } else if (!download_set(set, request, staging.path)) {
    return false;
  }
  if (const std::string fault = fault_in(set, staging.path); !fault.empty()) {
    throw InputError(text(request.from.empty() ? "the download" : request.from.string(),
                          " does not hold ", set.title, ": ", fault));
  }
  // An older copy under another spelling would hide the new one.
  for (const std::string& file : set.files) {
    for (const std::string& spelling : file_spellings(file)) {
      fs::remove(folder / spelling);
    }
  }
  for (const std::string& name : wanted_files(set)) {
    if (fs::exists(staging.path / name)) {
      fs::rename(staging.path / name, folder / name);
    }
  }
  std::cout << set.title << " is in " << folder.string() << '\n';
  return true;
}

}  // namespace dingo
