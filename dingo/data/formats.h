#pragma once

#include <vector>

#include "dingo/data/array.h"
#include "dingo/data/contents.h"
#include "dingo/data/named.h"
#include "dingo/data/survey.h"

// The survey of each format. A survey keeps its files alive.

namespace dingo {

/// Empty if the name does not tell.
std::string format_by_extension(const std::filesystem::path& file);

/// NPY, NPZ or IDX files, as the options say.
Survey survey_arrays(const std::vector<File>& train, const std::vector<File>& test,
                     const DataOptions& options, const Storage& storage,
                     const Encoding* known = nullptr);
/// With `known`, its features are the only ones, and entries beyond them are left out.
Survey survey_libsvm(const std::vector<File>& train, const std::vector<File>& test,
                     const Storage& storage, const Encoding* known = nullptr);
Survey survey_synthetic(const SyntheticOptions& options, std::int64_t seed, const Storage& storage);
Survey survey_named(const NamedSet& set, const std::filesystem::path& dir, const Storage& storage);

Array npy_array(const std::string& name, std::string_view bytes);
Array idx_array(const std::string& name, std::string_view bytes);

/// Whether each row is a run of bytes, which can be held as it is.
inline bool has_byte_rows(const Array& array) {
  return array.kind == 'u' && array.item_size == 1 && !array.fortran_order;
}

/// The precision that the array was written in.
inline double epsilon_of(const Array& array) {
  return array.kind == 'f' && array.item_size < 8 ? 0x1p-23 : 0x1p-52;
}

/// An array, and the file that it is a view of. That is null if the caller keeps the bytes.
struct FileArray {
  File file;
  Array array;
};

/// One file's rows, and how they are stored. Files can be joined if those agree.
struct ArrayRows {
  FilePart part;
  std::vector<std::int64_t> shape;
  RowKind kind = RowKind::dense;
  double scale = 1;
  double epsilon = 0x1p-52;
  std::int64_t entries = 0;
};

struct ArrayReading {
  bool label_last = false;  ///< The last column is the label.
  bool transposed = false;  ///< Each image's sides are swapped.
  bool widened = false;     ///< Bytes are read as numbers.
  bool advises = false;     ///< Setting `data.missing` would get a NaN read.
};
/// One row for each index of the first dimension.
ArrayRows array_rows(const FileArray& features, const Storage& storage, ArrayReading reading = {});
/// Bytes are scaled to [0, 1], and an image gets the shape {1, height, width}.
ArrayRows idx_rows(const FileArray& images, const Storage& storage, bool transposed = false);
ArrayRows cifar_rows(const File& batch);
/// Adds the file to the survey's training or test files.
void add_rows(Survey& survey, ArrayRows rows, bool test);

}  // namespace dingo
