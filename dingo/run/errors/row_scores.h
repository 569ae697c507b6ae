#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <functional>

#include "dingo/run/errors/evidence.h"

namespace dingo {

/// Independent parts of the objective's gradient. A part is a row, unless the loss gives only a
/// mean: then it is a group of rows, or a batch. For squares without rows it is a residual.
struct Scores {
  at::Tensor gradients;  ///< One in each row, in float64.
  double units = 0;      ///< Those of them that have weight.
  double observations = 0;
};

enum class Effort : std::uint8_t {
  check,  ///< A large table is sampled, and the gradients are scaled to stand for all of it.
  full,
};

/// Goes over this rank's rows of the terms that are data.
void for_row_scores(const at::Tensor& w, const Problem& problem, const Evidence& evidence,
                    Effort effort, const std::function<void(const Scores&)>& visit);

}  // namespace dingo
