#pragma once

#include <cstdint>
#include <filesystem>
#include <map>
#include <string>
#include <vector>

#include "experiments/results/encoding_file.h"
#include "experiments/results/outcome.h"

namespace dingo {

inline constexpr int results_format_version = 3;

/// What is known of a setup once its problem has been built.
struct ProblemFacts {
  std::string data_name;
  std::string checksum;
  std::int64_t rows = 0;
  std::int64_t test_rows = 0;
  std::int64_t features = 0;
  std::int64_t weights = 0;
  std::int64_t workers = 0;
  double l2 = 0;
  std::string derivatives;
  std::string one_at_a_time;
  std::string device;
  int ranks = 1;
  int threads = 1;
  bool sparse = false;
  bool convex = false;
  std::string small_shards;  ///< In words, if they are.
  std::vector<std::string> notes;
  std::string encoding;  ///< The contents of encoding.json.
  bool kept_class_numbers = false;
};

using FactsBySetup = std::map<const Setup*, ProblemFacts>;

/// The contents of summary.json.
std::string summary_json(const std::vector<Outcome>& outcomes, const FactsBySetup& facts);

/// The folders of the runs that summary.json lists, if it exists. All are within the result folder.
std::vector<std::filesystem::path> listed_runs(const std::filesystem::path& summary);

/// For example "dingo 0.1.0, LibTorch 2.9.1".
std::string version_text();

}  // namespace dingo
