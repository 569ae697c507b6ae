#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <functional>

#include "dingo/cluster/workers.h"
#include "dingo/derivatives/local_problem.h"
#include "dingo/solvers/solver.h"

namespace dingo {

/// The workers' average of what `solve` finds by Krylov methods, for which the small basis serves.
at::Tensor krylov_solves(Workers& workers, const at::Tensor& given, std::int64_t results,
                         std::function<void(WorkerGroup&)> solve);

/// Where v.a < bound, adds to `v` the multiple of (H_i^2 + phi^2 I)^-1 a that makes them equal.
/// This is DINGO's Case 3 with a = Hg, and DINO's correction with a = g.
void enforce_descent(LocalProblem& local, const at::Tensor& v, const at::Tensor& a, double bound,
                     double phi, const SolverOptions& solver);

namespace batch {

/// The same for each worker of a group.
void enforce_descent(WorkerGroup& local, const at::Tensor& v, const at::Tensor& a, double bound,
                     double phi, const SolverOptions& solver);

}  // namespace batch
}  // namespace dingo
