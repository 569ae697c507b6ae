#pragma once

#include <cstdint>

#include "dingo/data/dataset.h"
#include "dingo/data/storage.h"

namespace dingo {

/// Moves a seeded random share of the training rows to the test set. Rows keep their order.
void split_test_rows(Dataset& data, double fraction, std::int64_t seed);

/// Gives each feature mean 0 and variance 1 over the training rows, and applies the same map to the
/// test rows. A constant feature is only centred.
void standardize_features(Dataset& data, const Storage& storage);

/// Makes the last column of a table without labels its label.
void take_last_column(Table& table);

}  // namespace dingo
