#include <fnmatch.h>

#include <algorithm>
#include <map>

#include "dingo/core/error.h"
#include "dingo/data/formats.h"
#include "dingo/data/row_quantity.h"
#include "dingo/data/text.h"

namespace dingo {
namespace {

namespace fs = std::filesystem;

template <typename T>
std::vector<T> listed(const T& first, std::vector<T> more) {
  if (!first.empty()) {
    more.insert(more.begin(), first);
  }
  return more;
}

template <typename T, typename Describe>
void describe_list(T& first, std::vector<T>& more, const Describe& describe) {
  std::vector<T> all = listed(first, more);
  describe(all);
  first = all.empty() ? T() : all[0];
  more.assign(all.begin() + (all.empty() ? 0 : 1), all.end());
}

/// A part of the path that exists as it is spelt is never taken for a pattern.
std::vector<fs::path> matches_of(const fs::path& pattern) {
  std::vector<fs::path> found{""};
  for (const fs::path& part : pattern) {
    std::vector<fs::path> next;
    for (const fs::path& folder : found) {
      std::error_code ignored;
      if (fs::exists(folder / part, ignored)) {
        next.push_back(folder / part);
        continue;
      }
      for (const auto& entry : fs::directory_iterator(folder.empty() ? "." : folder, ignored)) {
        if (fnmatch(part.c_str(), entry.path().filename().c_str(), FNM_PERIOD) == 0) {
          next.push_back(folder / entry.path().filename());
        }
      }
    }
    found = std::move(next);
  }
  std::ranges::sort(found, [](const fs::path& a, const fs::path& b) {
    return strverscmp(a.c_str(), b.c_str()) < 0;
  });
  return found;
}

std::vector<fs::path> expanded(const std::vector<fs::path>& patterns) {
  std::vector<fs::path> files;
  for (const fs::path& pattern : patterns) {
    const bool plain = pattern.string().find_first_of("*?[") == std::string::npos;
    const std::vector<fs::path> found = plain ? std::vector{pattern} : matches_of(pattern);
    if (found.empty()) {
      throw InputError(
          text(pattern.string(), ": no file has this name or matches it as a pattern"));
    }
    files.insert(files.end(), found.begin(), found.end());
  }
  return files;
}

bool has_columns(const std::string& format) {
  return !format.empty() && format != "libsvm" && format != "idx";
}

}  // namespace

std::string format_by_extension(const fs::path& file) {
  static const std::map<std::string, std::string> formats{
      {".csv", "csv"}, {".tsv", "csv"},       {".arff", "arff"}, {".npy", "npy"},
      {".npz", "npz"}, {".libsvm", "libsvm"}, {".svm", "libsvm"}};
  for (const fs::path& name : {file, file.stem()}) {
    if (const auto found = formats.find(lower_case(name.extension().string()));
        found != formats.end()) {
      return found->second;
    }
  }
  return "";
}

std::vector<std::string> DataOptions::label_columns() const {
  return listed(csv.label, more_labels);
}

std::vector<fs::path> DataOptions::training_files() const {
  return expanded(listed(train, more_train));
}

std::vector<fs::path> DataOptions::training_label_files() const {
  return expanded(listed(train_labels, more_train_labels));
}

void DataOptions::describe(OptionVisitor& visitor) {
  std::vector<std::string> names{"", "synthetic"};
  for (const NamedSet& set : named_sets()) {
    names.push_back(set.name);
  }
  visitor.choice("name", name, names, "a published or generated data set, in place of files");
  visitor.path("dir", dir, "where a named set's files are");
  describe_list(train, more_train, [&](auto& all) {
    visitor.paths("train", all, "the file of training rows; or a list or a pattern of files");
  });
  visitor.path("test", test, "the file of test rows");
  format = format.empty() ? format_by_extension(train) : format;
  visitor.choice("format", format, {"", "libsvm", "csv", "arff", "npy", "npz", "idx"},
                 "the files' format; by default it follows their extension");
  if (!format.empty() && format != "libsvm") {
    describe_list(train_labels, more_train_labels, [&](auto& all) {
      visitor.paths("train_labels", all,
                    "the file of training labels, or one for each file of rows");
    });
    visitor.path("test_labels", test_labels, "the file of test labels");
  }
  if (has_columns(format)) {
    describe_list(csv.label, more_labels, [&](auto& all) {
      visitor.strings("label", all,
                      "the label's column by name or number from 1, a list for several outputs, or "
                      "none; the last if not given");
    });
    visitor.strings("drop", drop, "columns to leave out");
    visitor.strings("categorical", categorical,
                    "columns that become one 0/1 feature for each value");
    visitor.choice("missing", missing, {"refuse", "drop", "mean"},
                   "what to do with a missing value: drop its row, or use the training mean");
    visitor.strings("missing_markers", csv.missing_markers,
                    "what stands for a missing value, beside an empty cell");
  }
  visitor.string_or_path("weight", weight, weight_file, "the column, or a file, of row weights");
  visitor.string_or_path("offset", offset, offset_file,
                         "the column, or a file, of numbers that are added to the logits");
  visitor.path("test_offset", test_offset_file, "the test rows' offsets, if offset is a file");
  visitor.string_or_path("worker", worker, worker_file,
                         "the column, or a file, of ids that say which worker holds each row");
  if (format == "csv" || !train_labels.empty() || !weight_file.empty() || !worker_file.empty() ||
      !offset_file.empty()) {
    csv.describe_spelling(visitor);
  }
  visitor.choice("sparse", sparse, {"auto", "true", "false"},
                 "whether the features are held as a sparse matrix; auto does so if most are 0");
  if (name == "synthetic") {
    synthetic.describe(visitor);
  }
  visitor.number("scale", scale, Range::positive(), "multiplies every feature");
  visitor.flag("standardize", standardize,
               "gives each feature mean 0 and variance 1 over the training rows");
  visitor.number("test_fraction", test_fraction, Range::inside(0, 1),
                 "the share of the training rows to hold out for testing");
  visitor.number("validation_fraction", validation_fraction, Range::inside(0, 1),
                 "the share of the other training rows to hold out for tuning and stopping");
  visitor.count("seed", seed, Range::any(),
                "decides generated data and the held-out rows; by default the config's seed");
}

void DataOptions::check() const {
  const auto require = [](bool holds, const std::string& message) {
    if (!holds) {
      throw InputError(message);
    }
  };
  require(!name.empty() || !train.empty(), "data needs a name, such as fashion-mnist, or train");
  require(name.empty() || (train.empty() && test.empty() && format.empty()),
          "data has a name, so it cannot also have train, test or format");
  const bool published = !name.empty() && name != "synthetic";
  require(dir.empty() || published,
          "data.dir is only for published sets; give train and test their whole paths");
  require(train.empty() || !format.empty(),
          "data.format is needed, as the file's extension does not tell: libsvm, csv, arff, npy, "
          "npz or idx");
  require(test_labels.empty() == (test.empty() || train_labels.empty()),
          "data.test_labels goes with data.test and data.train_labels");
  for (const RowQuantity* quantity : row_quantities) {
    require(
        (this->*quantity->column).empty() || has_columns(format),
        text(quantity->option, " names no file, and this data has no columns that it could name"));
  }
  require(test_offset_file.empty() || !offset_file.empty(),
          "data.test_offset goes with a file in data.offset; a column serves the test rows too");
  const bool named_test = published && named_set(name).files.size() > 1;
  require(!test_fraction || (test.empty() && !named_test),
          "data.test_fraction is for data without a test set of its own");
}

}  // namespace dingo
