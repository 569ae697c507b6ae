#pragma once

#include <cstdint>
#include <memory>
#include <string>

#include "dingo/cluster/cluster.h"
#include "dingo/run/method.h"

namespace dingo {

struct KfacOptions {
  double damping = 1e-4;
  double momentum = 0.5;
  double radius = 0.11;
  std::int64_t sampled_rows = 4096;
  std::int64_t block = 1024;
  std::int64_t renew_every = 1;

  void describe(OptionVisitor& visitor);
};

struct FactoredExpansion;
class FactorTask;
class KroneckerModel;

/// Gauss-Newton steps with Kronecker factors (Martens and Grosse 2015), on the whole data. All that
/// the workers send is an average over rows, so the partition hardly matters. An iteration is one
/// exchange, and leaves the weights as they are if its trial point is no lower.
class Kfac final : public Method {
 public:
  using Options = KfacOptions;
  static constexpr Caption caption{"K-FAC", 24};
  static constexpr bool gives_way = true;

  Kfac(Cluster& cluster, const Options& options);
  Step step(State& state) override;

  /// What the run that has this state gave factors and a diagonal, in words; empty if it is no run
  /// of this method.
  static std::string found(const State& state);

 private:
  Step begin(State& state);
  void arrive(State& state, const at::Tensor& w, const FactoredExpansion& there) const;
  const KroneckerModel& model(const State& state);

  Cluster* cluster_;
  Options options_;
  std::shared_ptr<FactorTask> task_;
  std::shared_ptr<const KroneckerModel> model_;  ///< Of the last factors.
};

}  // namespace dingo
