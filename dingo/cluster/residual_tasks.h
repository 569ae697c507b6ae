#pragma once

#include <ATen/core/Tensor.h>

#include <map>

#include "dingo/cluster/cluster.h"
#include "dingo/problem/linearisation.h"

namespace dingo {

/// What the driver can ask the workers of a sum of squares; see Linearisation. Each question is one
/// exchange, at the cluster's current point. Answers are float64.
class ResidualTasks {
 public:
  /// For a method's constructor.
  ResidualTasks(Cluster& cluster, GramForm form);

  /// The value and the gradient have the l2 term, and `gram` has not.
  struct Expansion {
    double value = 0;
    at::Tensor gradient;
    at::Tensor gram;
  };
  Expansion expand();
  double value();
  at::Tensor products(const at::Tensor& vectors);
  at::Tensor bend(const at::Tensor& p);

 private:
  Linearisation& local(const Workers& workers);
  Message expansion_of(Workers& workers);

  Cluster* cluster_;
  GramForm form_;
  std::map<std::optional<std::int64_t>, Linearisation> locals_;  ///< Of all, or of each alone.
  Task expand_;
  Task value_;
  Task products_;
  Task bend_;
};

}  // namespace dingo
