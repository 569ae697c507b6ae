#pragma once

#include <cstdint>
#include <string>

#include "dingo/cluster/cluster.h"
#include "dingo/methods/parts/preconditioner.h"
#include "dingo/run/method.h"

namespace dingo {

struct LbfgsOptions {
  std::int64_t memory = 20;
  double rho = 1e-4;
  Preconditioner preconditioner = {.mu = 1e-3, .iterations = 20};
  std::string line_search = "backtracking";
  double curvature = 0.9;
  double preconditioner_tolerance = 1e-2;
  std::int64_t whiten_inputs = 0;
  bool scale_features = false;

  void describe(OptionVisitor& visitor);
};

struct DriverLine;

/// Limited-memory BFGS on the driver (Nocedal and Wright, Numerical Optimization, Algorithm 7.4),
/// with one exchange for each trial step. With the preconditioner, a local solve takes the place of
/// the scaled identity as the initial inverse Hessian. Within a box, each step bends along the
/// walls of the face that it starts in.
class Lbfgs final : public Method {
 public:
  using Options = LbfgsOptions;
  static constexpr Caption caption{"L-BFGS", 7};

  Lbfgs(Cluster& cluster, const Options& options);
  Step step(State& state) override;
  bool handles_box() const override { return true; }

 private:
  void begin(State& state);
  bool still_gains(State& state, const DriverLine& line, double curvature);
  const Face& face_at(const at::Tensor& w, const at::Tensor& g);
  at::Tensor direction(State& state);

  Cluster* cluster_;
  Options options_;
  Task squares_{};
  Face face_;         ///< The last one that was asked for.
  at::Tensor faced_;  ///< Its gradient, which each point has anew.
};

}  // namespace dingo
