#pragma once

#include <cstdint>
#include <filesystem>
#include <string>
#include <vector>

#include "dingo/problem/problem.h"

namespace dingo {

inline constexpr const char* encoding_file = "encoding.json";

/// All that it takes, beside the config and the weights, to apply a run to new rows.
struct SavedEncoding {
  Encoding encoding;
  std::vector<std::int64_t> label_shape;
  std::vector<std::string> classes;
  bool text_classes = false;
  bool kept_class_numbers = false;  ///< Some classes have no training row.
  bool integer_inputs = false;
  std::vector<std::int64_t> held_out_rows;
  std::vector<std::int64_t> validation_rows = {};
};

SavedEncoding saved_encoding(const Problem& problem, const Dataset& data);

std::string encoding_json(const SavedEncoding& saved);
/// Throws InputError if the file is damaged.
SavedEncoding read_encoding(const std::filesystem::path& path);

}  // namespace dingo
