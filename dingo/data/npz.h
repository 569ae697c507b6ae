#pragma once

#include <map>
#include <optional>
#include <string>

#include "dingo/data/formats.h"

namespace dingo {

/// An .npz file: one of SciPy's sparse matrices, or arrays under their usual names.
class Npz {
 public:
  explicit Npz(const File& file);

  bool sparse() const { return members_.contains("format") && members_.contains("data"); }
  ArrayRows sparse_rows(const Storage& storage) const;
  /// Throws InputError if it is not clear which array holds them.
  FileArray features() const;
  std::optional<FileArray> labels() const;
  std::optional<FileArray> test_features() const {
    return first_of({"x_test", "test_x", "test_images"});
  }
  std::optional<FileArray> test_labels() const {
    return first_of({"y_test", "test_y", "test_labels"});
  }

 private:
  std::optional<FileArray> first_of(std::initializer_list<const char*> names) const;
  FileArray needed(const char* name) const;

  std::string name_;
  std::map<std::string, File> members_;  ///< In lower case, without ".npy".
};

}  // namespace dingo
