#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <deque>

namespace dingo {

struct SolverOptions {
  std::int64_t iterations = 50;
  double tolerance = 1e-4;  ///< On |b - A x| / |b|; raised to the type's epsilon if below it.
};

enum class SolverStop : std::uint8_t {
  converged,      ///< The residual met the tolerance.
  least_squares,  ///< x minimises the residual (LSMR: the damped one), which stays above it.
  iteration_limit,
  non_positive_curvature,  ///< CG only; x is the last iterate before it.
  not_finite,              ///< `b` or a product was not finite; x is the last iterate before it.
};

const char* to_string(SolverStop stop);

struct SolverReport {
  SolverStop stop = SolverStop::converged;
  std::int64_t iterations = 0;
  double residual = 0;  ///< |b - A x| / |b| by the method's recurrence, and 0 when b = 0.
};

/// What some solves have cost. A zero right-hand side is no solve.
struct SolverTally {
  std::int64_t solves = 0;
  std::int64_t steps = 0;
  std::int64_t capped = 0;      ///< Solves that ended at their iteration limit.
  std::int64_t not_finite = 0;  ///< Solves that met a product that was not finite.

  void add(const SolverReport& report);
  void add(const SolverTally& other);
};

/// How a solver does its vector arithmetic.
enum class Primitives : std::uint8_t {
  automatic,  ///< Vector instructions on the CPU, tensor operations on any other device.
  tensor,     ///< Tensor operations everywhere, which tests the GPU's code without a GPU.
};

/// Scratch vectors that successive solves share, so that a solve allocates nothing once one as
/// large has run. It serves one solve at a time: a concurrent or nested solve needs its own.
class Workspace {
 public:
  Workspace() = default;
  explicit Workspace(Primitives primitives) : primitives_(primitives) {}

  /// A vector shaped like `like` with arbitrary contents. The reference stays valid, and the next
  /// request for the same `index` reshapes it. The solvers use the indices from 0 to 6, and
  /// `absolute_inverse` one for each iteration.
  const at::Tensor& vector(std::size_t index, const at::Tensor& like);

  Primitives primitives() const { return primitives_; }
  /// How often the tensor primitives have waited for the device.
  std::int64_t synchronisations() const { return synchronisations_; }
  void count_synchronisation() { ++synchronisations_; }
  /// Of the solves that have used this workspace.
  SolverTally& tally() { return tally_; }

 private:
  std::deque<at::Tensor> vectors_;
  Primitives primitives_ = Primitives::automatic;
  std::int64_t synchronisations_ = 0;
  SolverTally tally_;
};

}  // namespace dingo
