#include "dingo/data/storage.h"

#include <sys/resource.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <fstream>
#include <iomanip>
#include <limits>

#include "dingo/core/error.h"

namespace dingo {
namespace {

/// The workers copy their rows before the table is dropped, and a method needs some vectors.
double run_bytes(double table, double rows, double features) {
  constexpr double vectors = 32;
  return 2 * table + 8 * vectors * features + 32 * rows;
}

}  // namespace

double available_memory() {
  double bytes = std::numeric_limits<double>::infinity();
  std::ifstream meminfo("/proc/meminfo");
  for (std::string word; meminfo >> word;) {
    if (double kilobytes = 0; word == "MemAvailable:" && meminfo >> kilobytes) {
      bytes = kilobytes * 1024;
    }
  }
  for (const char* path :
       {"/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"}) {
    if (double limit = 0; std::ifstream(path) >> limit) {
      bytes = std::min(bytes, limit);
    }
  }
  if (rlimit limit{}; getrlimit(RLIMIT_AS, &limit) == 0) {
    bytes = std::min(bytes, static_cast<double>(limit.rlim_cur));
  }
  return bytes;
}

std::string size_text(double bytes) {
  constexpr std::array units{"B", "kB", "MB", "GB", "TB", "PB"};
  std::size_t unit = 0;
  while (bytes >= 999.5 && unit + 1 < units.size()) {
    bytes /= 1000;
    ++unit;
  }
  return text(std::setprecision(3), bytes, " ", units.at(unit));
}

void Storage::require_room(double rows, double features, const std::string& place,
                           bool bytes) const {
  const double item = bytes ? 1 : float64 ? 8 : 4;
  const double needed = run_bytes(share * rows * features * item, rows, features);
  if (needed > budget) {
    throw InputError(text(place, ": held dense, ", std::setprecision(15), rows, " rows of ",
                          features, " features take ", size_text(rows * features * item),
                          " and a run needs ", size_text(needed), ", but ", size_text(budget),
                          " of memory is available"));
  }
}

void Storage::require_sparse_room(double rows, double features, double entries,
                                  const std::string& place) const {
  const double needed = run_bytes(share * entries * (float64 ? 12 : 8), rows, features);
  constexpr double most = std::numeric_limits<std::int32_t>::max();
  if (needed > budget) {
    throw InputError(text(place, ": a run on ", std::setprecision(15), features, " features and ",
                          entries, " entries needs ", size_text(needed), ", but ",
                          size_text(budget), " of memory is available"));
  }
  if (features > most || share * entries > most) {
    throw InputError(text(place, ": a rank can hold at most 2^31 features and 2^31 entries"));
  }
}

FeatureStore Storage::zeros(std::int64_t count) const {
  return float64 ? FeatureStore(std::vector<double>(count))
                 : FeatureStore(std::vector<float>(count));
}

bool Storage::holds(double value) const {
  return float64 ? std::isfinite(value) : std::abs(value) <= std::numeric_limits<float>::max();
}

}  // namespace dingo
