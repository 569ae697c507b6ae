#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "dingo/core/options.h"

namespace dingo {

/// How the messages of one direction are compressed. To send v, an end sends c = C(v + e - h), and
/// the other takes h + c.
struct CompressorOptions {
  std::string name = "none";
  std::optional<std::int64_t> k = std::nullopt;
  std::optional<double> fraction = std::nullopt;
  std::int64_t bits = 8;
  std::int64_t rank = 1;
  std::optional<double> shift = std::nullopt;  ///< Both ends add this times c to h.
  bool feedback = false;                       ///< Whether e becomes what c has missed.
  std::string factory = {};
  std::string arguments = {};  ///< JSON, or empty.

  static const std::vector<std::string>& names();
  /// Shows only the options that apply to the chosen name.
  void describe(OptionVisitor& visitor);
  /// The same, without the shift and the feedback.
  void describe_compressor(OptionVisitor& visitor);
  bool compresses() const { return name != "none"; }
  bool remembers() const { return compresses() && (shift > 0 || feedback); }
};

struct CompressOptions {
  CompressorOptions up = {};    ///< The workers' replies.
  CompressorOptions down = {};  ///< The driver's points and requests.

  void describe(OptionVisitor& visitor);
};

/// What happens between the driver and its workers, whatever the method.
struct LinkOptions {
  CompressOptions compress = {};
  double participation = 1;
  double dropout = 0;

  bool has_cohorts() const { return participation < 1 || dropout > 0; }
  /// All but `compress`.
  void describe_cohorts(OptionVisitor& visitor);
  void describe(OptionVisitor& visitor);
};

}  // namespace dingo
