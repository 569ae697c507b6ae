#pragma once

#include <cstdint>
#include <memory>
#include <string>

#include "dingo/cluster/cluster.h"
#include "dingo/run/method.h"

namespace dingo {

struct GaussNewtonOptions {
  std::string scaling = "auto";
  bool acceleration = true;
  std::int64_t dense_limit = 4096;
  std::int64_t sketch = 64;
  std::int64_t cg_iterations = 100;

  void describe(OptionVisitor& visitor);
};

class GaussNewtonModel;

/// Levenberg-Marquardt with geodesic acceleration (Transtrum and Sethna 2012), for an objective
/// that is a sum of squares. Any other terms enter through their Hessians.
class GaussNewton final : public Method {
 public:
  using Options = GaussNewtonOptions;
  static constexpr Caption caption{"Gauss-Newton", 17};
  static constexpr bool gives_way = true;

  GaussNewton(Cluster& cluster, const Options& options);
  Step step(State& state) override;
  bool handles_box() const override { return true; }

 private:
  Cluster* cluster_;
  Options options_;
  std::shared_ptr<GaussNewtonModel> model_;
  bool scaled_;
};

}  // namespace dingo
