#pragma once

#include "dingo/data/dataset.h"
#include "dingo/data/source.h"

namespace dingo {

/// Adds the images of one file of CIFAR-10's binary version to a table, which starts empty.
void append_cifar_batch(Table& table, const Source& batch);

}  // namespace dingo
