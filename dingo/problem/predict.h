#pragma once

#include <ATen/core/Tensor.h>

#include <memory>

#include "dingo/data/dataset.h"
#include "dingo/models/model.h"

namespace dingo {

/// What `forward` gives for each of the table's rows, on the CPU. The model is prepared for the
/// CPU.
at::Tensor model_outputs(const std::shared_ptr<Model>& model, const Table& table,
                         const DataShape& shape, bool integers);

}  // namespace dingo
