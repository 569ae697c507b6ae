#pragma once

#include <cstdint>
#include <filesystem>
#include <string>

#include "dingo/core/options.h"
#include "dingo/data/dataset.h"

namespace dingo {

/// The `data` section of a config.
struct DataOptions {
  std::string name;
  std::filesystem::path dir;
  std::string format;
  std::filesystem::path train;
  std::filesystem::path test;

  void describe(OptionVisitor& visitor);
  /// Throws InputError if the options contradict each other. Reads no file.
  void check() const;
};

/// Reads or generates the data. Real-valued features are doubles if `float64`, else floats.
Dataset load_dataset(const DataOptions& options, bool float64);

/// A checksum of the features and labels, as hexadecimal digits.
std::string checksum(const Dataset& dataset);

}  // namespace dingo
