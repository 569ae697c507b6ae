#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <deque>

namespace dingo {

struct SolverOptions {
  std::int64_t iterations = 50;
  double tolerance = 1e-4;  ///< On the residual relative to the right-hand side.
};

enum class SolverStop : std::uint8_t {
  converged,      ///< The residual met the tolerance.
  least_squares,  ///< No x meets it, and x minimises the residual.
  iteration_limit,
  non_positive_curvature,  ///< CG only; x is the last iterate before it.
  not_finite,
};

const char* to_string(SolverStop stop);

struct SolverReport {
  SolverStop stop = SolverStop::converged;
  std::int64_t iterations = 0;
  double residual = 0;  ///< |b - A x| / |b|, and 0 when b = 0.
};

/// Scratch vectors that successive solves share, so that a solve allocates nothing.
class Workspace {
 public:
  /// A vector shaped like `like` with arbitrary contents. The reference stays valid.
  const at::Tensor& vector(std::size_t index, const at::Tensor& like);

 private:
  std::deque<at::Tensor> vectors_;
};

}  // namespace dingo
