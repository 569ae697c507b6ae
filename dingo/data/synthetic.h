#pragma once

#include <cstdint>
#include <string>

#include "dingo/core/options.h"
#include "dingo/data/dataset.h"
#include "dingo/data/storage.h"

namespace dingo {

struct SyntheticOptions {
  std::string kind = "classification";
  std::int64_t rows = 1000;
  std::int64_t test_rows = 200;
  std::int64_t features = 20;
  std::int64_t classes = 3;
  double noise = 0.5;

  void describe(OptionVisitor& visitor);
};

/// A row depends only on the seed and its number, so a larger set extends a smaller one.
Dataset synthesise(const SyntheticOptions& options, std::int64_t seed, const Storage& storage);

}  // namespace dingo
