#pragma once

#include "dingo/data/array.h"

namespace dingo {

Array parse_idx(const Source& source);

/// Bytes are scaled to [0, 1], and an image gets the shape {1, height, width}.
Table idx_table(const Source& images, const Storage& storage);

/// Swaps the two sides of every image, as EMNIST needs.
void transpose_images(Table& table);

}  // namespace dingo
