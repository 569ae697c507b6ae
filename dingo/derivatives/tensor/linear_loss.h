#pragma once

#include <memory>

#include "dingo/derivatives/block_loss.h"
#include "dingo/models/linear_form.h"

namespace dingo::tensor {

/// The closed form on a block of rows.
std::unique_ptr<BlockLoss> linear_loss(const LinearForm& form);

}  // namespace dingo::tensor
