#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <optional>

#include "dingo/cluster/cluster.h"
#include "dingo/problem/sampled_factors.h"

namespace dingo {

struct FactoredExpansion {
  double f = 0;
  at::Tensor g;
  at::Tensor factors;  ///< As the layout has them, with each A as a mean. Empty for none.
};

/// Asks the workers for f, its gradient and the Kronecker factors, in one exchange.
class FactorTask {
 public:
  enum class Factors : std::uint8_t { none, varying, all };

  /// For a method's constructor. The factors come from so many `rows`, in blocks of up to `side`.
  FactorTask(Cluster& cluster, std::int64_t rows, std::int64_t side);
  FactorTask(const FactorTask&) = delete;
  FactorTask& operator=(const FactorTask&) = delete;

  const FactorLayout& layout() const { return layout_; }
  /// Throws InputError, with their size, if the factors will not fit this rank's memory.
  void require_room() const;
  FactoredExpansion expand_at(const at::Tensor& w, Factors wanted);

 private:
  Message answer(Workers& workers, Factors wanted);

  Cluster* cluster_;
  std::int64_t rows_;
  FactorLayout layout_;
  std::optional<SampledFactors> sampled_;  ///< Once it is needed.
  Task task_;
};

}  // namespace dingo
