#pragma once

#include <ATen/core/Tensor.h>

#include "dingo/data/dataset.h"
#include "dingo/models/model.h"

namespace dingo {

/// What `forward` gives for each of the table's rows, plus the row's offset if it has one. The
/// model is prepared for the CPU.
at::Tensor model_outputs(Model& model, const Table& table, bool integers);

}  // namespace dingo
