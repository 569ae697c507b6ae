#pragma once

#include <memory>

#include "dingo/derivatives/chunks/block_loss.h"
#include "dingo/derivatives/row_loss.h"
#include "dingo/derivatives/tensor/design.h"

namespace dingo::tensor {

/// A linear model on a block of rows.
std::unique_ptr<BlockLoss> linear_loss(std::shared_ptr<const RowLoss> loss, KeptDesigns designs);

}  // namespace dingo::tensor
