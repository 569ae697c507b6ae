#pragma once

#include <cstdint>
#include <string>

#include "dingo/placement/world.h"
#include "experiments/config/setup.h"

namespace dingo {

/// The data that was last asked for: all of it in one process, and otherwise this rank's rows. It
/// is read again only for other data, or for other rows.
class DataCache {
 public:
  const Dataset& get(const Setup& setup, std::int64_t seed, const World& world);
  void clear();

 private:
  std::string key_;
  Dataset data_;
};

/// The checksum that results of format 1 hold for this data. They had it dense, and rounded before
/// it was standardised.
std::string format_1_checksum(const Setup& setup);

}  // namespace dingo
