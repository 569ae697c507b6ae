#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <vector>

#include "dingo/solvers/numbers.h"

namespace dingo {

/// What a broadcast or a reduce carries. A request's vectors travel as they are, a reply's in the
/// type of the weights, and numbers as float64.
struct Message {
  at::Tensor vectors = {};  ///< One in each row; undefined if there are none.
  std::vector<double> numbers = {};

  at::Tensor operator[](std::int64_t row) const { return vectors[row]; }
  std::int64_t vector_count() const { return vectors.defined() ? vectors.size(0) : 0; }
};

/// A message of the given vectors, each a single one or a matrix of several rows.
Message message(const std::vector<at::Tensor>& vectors, std::vector<double> numbers = {});

}  // namespace dingo
