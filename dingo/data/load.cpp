#include "dingo/data/load.h"

#include <map>
#include <utility>

#include "dingo/core/error.h"
#include "dingo/data/idx.h"
#include "dingo/data/libsvm.h"
#include "dingo/data/named.h"
#include "dingo/data/npy.h"
#include "dingo/data/prepare.h"
#include "dingo/data/text.h"

namespace dingo {
namespace {

std::string format_by_extension(const std::filesystem::path& file) {
  static const std::map<std::string, std::string> formats{
      {".csv", "csv"}, {".tsv", "csv"}, {".npy", "npy"}, {".libsvm", "libsvm"}, {".svm", "libsvm"}};
  for (const std::filesystem::path& name : {file, file.stem()}) {
    if (const auto found = formats.find(lower_case(name.extension().string()));
        found != formats.end()) {
      return found->second;
    }
  }
  return "";
}

Table read_arrays(const DataOptions& options, const std::filesystem::path& features,
                  const std::filesystem::path& labels, const Storage& storage) {
  const bool idx = options.format == "idx";
  const Source source = read_data_file(features, storage.budget);
  Table table = idx ? idx_table(source, storage) : array_table(parse_npy(source), storage);
  if (!labels.empty()) {
    const Source label_source = read_data_file(labels, storage.budget);
    attach_labels(table, source.name, (idx ? parse_idx : parse_npy)(label_source));
  } else if (!idx && options.csv.label != "none") {
    if (table.shape.size() != 1 || table.width() < 2) {
      throw InputError(text(source.name, ": this is not a table whose last column can be the ",
                            "label; give data.train_labels, or set data.label to none"));
    }
    take_last_column(table);
  }
  return table;
}

Dataset read_files(const DataOptions& options, const Storage& storage) {
  if (options.format == "idx" || options.format == "npy") {
    std::vector<Table> tables;
    tables.push_back(read_arrays(options, options.train, options.train_labels, storage));
    if (!options.test.empty()) {
      tables.push_back(read_arrays(options, options.test, options.test_labels, storage));
    }
    return dataset_of(std::move(tables));
  }
  std::vector<Source> files;
  files.push_back(read_data_file(options.train, storage.budget));
  if (!options.test.empty()) {
    files.push_back(read_data_file(options.test, storage.budget));
  }
  return options.format == "csv" ? parse_csv(std::move(files), options.csv, storage)
                                 : parse_libsvm(std::move(files), storage);
}

}  // namespace

void DataOptions::describe(OptionVisitor& visitor) {
  std::vector<std::string> names{"", "synthetic"};
  for (const NamedSet& set : named_sets()) {
    names.push_back(set.name);
  }
  visitor.choice("name", name, names, "a published or generated data set, in place of files");
  visitor.path("dir", dir, "where a named set's files are");
  visitor.path("train", train, "the file of training rows");
  visitor.path("test", test, "the file of test rows");
  format = format.empty() ? format_by_extension(train) : format;
  visitor.choice("format", format, {"", "libsvm", "csv", "npy", "idx"},
                 "of those files; from the extension if not given");
  if (format == "idx" || format == "npy") {
    visitor.path("train_labels", train_labels, "the file of training labels");
    visitor.path("test_labels", test_labels, "the file of test labels");
  }
  if (format == "npy") {
    visitor.choice("label", csv.label, {"", "none"},
                   "without a file of labels, the last column is the label unless this is none");
  }
  if (format == "csv") {
    csv.describe(visitor);
  }
  if (name == "synthetic") {
    synthetic.describe(visitor);
  }
  visitor.number("scale", scale, Range::positive(), "multiplies every feature");
  visitor.flag("standardize", standardize, "mean 0 and variance 1 over the training rows");
  visitor.number("test_fraction", test_fraction, Range::inside(0, 1),
                 "the share of the training rows to hold out for testing");
  visitor.count("seed", seed, Range::any(),
                "of generated data and the split; in a config, its seed if not given");
}

void DataOptions::check() const {
  const auto require = [](bool holds, const char* message) {
    if (!holds) {
      throw InputError(message);
    }
  };
  require(!name.empty() || !train.empty(), "data needs a name, such as fashion-mnist, or train");
  require(name.empty() || (train.empty() && test.empty() && format.empty()),
          "data has a name, so it cannot also have train, test or format");
  require(dir.empty() || (!name.empty() && name != "synthetic"),
          "data.dir is only for published sets; give train and test their whole paths");
  require(train.empty() || !format.empty(),
          "data.format is needed, as the file's extension does not tell: libsvm, csv, npy or idx");
  require(test_labels.empty() == (test.empty() || train_labels.empty()),
          "data.test_labels goes with data.test and data.train_labels");
  require(!test_fraction || (test.empty() && (name.empty() || name == "synthetic")),
          "data.test_fraction is for data without a test set of its own");
}

Dataset load_dataset(DataOptions options, const Storage& storage) {
  options = validated(options);
  options.check();
  Dataset data;
  if (options.name == "synthetic") {
    options.synthetic.test_rows = options.test_fraction ? 0 : options.synthetic.test_rows;
    data = synthesise(options.synthetic, options.seed, storage);
  } else if (!options.name.empty()) {
    data = load_named(named_set(options.name), options.dir, storage);
  } else {
    data = read_files(options, storage);
    data.name = options.train.filename().string();
  }
  if (data.test && data.test->shape != data.train.shape) {
    throw InputError(text(data.name, ": the training rows have ", data.train.width(),
                          " features and the test rows ", data.test->width(),
                          "; their shapes must be the same"));
  }
  if (options.test_fraction) {
    split_test_rows(data, *options.test_fraction, options.seed);
  }
  data.train.scale *= options.scale;
  if (data.test) {
    data.test->scale *= options.scale;
  }
  if (options.standardize) {
    standardize_features(data, storage);
  }
  return data;
}

}  // namespace dingo
