#pragma once

#include <ATen/core/Tensor.h>
#include <c10/util/SmallVector.h>

#include "dingo/solvers/cg.h"
#include "dingo/solvers/solver.h"

// Many systems of one size, solved in step. Their vectors are the rows of contiguous matrices. A
// step is a few operations for all of them and waits for the device once, and each system stops on
// its own. The solvers mean what their namesakes for one system do, which are batches of one.

namespace dingo::batch {

/// One value for each system, on the host.
template <typename T>
using Each = c10::SmallVector<T, 1>;
using Numbers = Each<double>;

/// A square matrix for each system.
class Operator {
 public:
  virtual ~Operator() = default;

  /// Overwrites row i of `y` with A_i times row i of `x`. The rows of a system that is not
  /// `running` may hold anything, before and after.
  virtual void apply(const at::Tensor& x, const at::Tensor& y, const Each<bool>& running) = 0;
  /// The same with the transposes. The default is for symmetric matrices.
  virtual void apply_transpose(const at::Tensor& x, const at::Tensor& y,
                               const Each<bool>& running) {
    apply(x, y, running);
  }
};

Each<CgReport> cg(Operator& a, const at::Tensor& b, const at::Tensor& x,
                  const SolverOptions& options, Workspace& workspace,
                  Operator* preconditioner = nullptr);
Each<SolverReport> minres_qlp(Operator& a, const at::Tensor& b, const at::Tensor& x,
                              const SolverOptions& options, Workspace& workspace);
Each<SolverReport> lsmr(Operator& a, const at::Tensor& b, double damping, const at::Tensor& x,
                        const SolverOptions& options, Workspace& workspace);

/// x = (A^2 + damping^2 I)^(-1/2) b for symmetric A, as computed in the Lanczos basis from b. That
/// is A^-1 b if A is positive definite and there is no damping. Keeps a vector for each iteration,
/// to reorthogonalise. The tolerance and the reported residual are those of MINRES in the same
/// basis.
Each<SolverReport> absolute_inverse(Operator& a, const at::Tensor& b, double damping,
                                    const at::Tensor& x, const SolverOptions& options,
                                    Workspace& workspace);

/// Each row of `x` times the same row of `y`, in float64. Waits for the device.
Numbers dot(const at::Tensor& x, const at::Tensor& y);
/// Row i of `y` becomes a_i x + b y. With b = 0 the old contents of `y` are not read.
void axpby(const Numbers& a, const at::Tensor& x, double b, const at::Tensor& y);

}  // namespace dingo::batch
