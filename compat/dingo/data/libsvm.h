#pragma once

#include <vector>

#include "dingo/data/dataset.h"
#include "dingo/data/source.h"
#include "dingo/data/storage.h"

namespace dingo {

/// `files` holds the training file and perhaps the test file. The number of features, and whether
/// indices start at 0, are decided over both.
Dataset parse_libsvm(std::vector<Source> files, const Storage& storage);

}  // namespace dingo
