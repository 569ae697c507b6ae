#pragma once

#include <cstdint>
#include <memory>

#include "dingo/cluster/cluster.h"
#include "dingo/run/method.h"

namespace dingo {

struct NewtonOptions {
  std::int64_t reuse = 0;

  void describe(OptionVisitor& visitor);
};

class FactoredHessian;

/// Newton's method on the whole Hessian, which the workers send. A step is whole while that serves,
/// and otherwise minimises a cubic model in variables that give the Hessian a unit diagonal. Within
/// a box it is the same model's minimum there.
class Newton final : public Method {
 public:
  using Options = NewtonOptions;
  static constexpr Caption caption{"Newton", 15};
  static constexpr bool gives_way = true;

  Newton(Cluster& cluster, const Options& options);
  Step step(State& state) override;
  bool handles_box() const override { return true; }
  bool recover(State& /*state*/, Reason reason) override { return reason == Reason::gradient_norm; }

 private:
  struct Expansion;

  Expansion expand_at(const at::Tensor& w, bool hessian);
  bool wants_hessian(const State& state) const;
  void arrive(State& state, const at::Tensor& w, const Expansion& there) const;
  const FactoredHessian& factored(const State& state, const Face& face);
  bool step_to_zero(State& state);
  bool step_by_old_hessian(State& state);

  Cluster* cluster_;
  Options options_;
  Task gradient_;
  Task expansion_;
  std::shared_ptr<const FactoredHessian> factored_;  ///< Of the last Hessian that was asked for.
};

}  // namespace dingo
