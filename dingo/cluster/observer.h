#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <functional>
#include <optional>

#include "dingo/cluster/channel.h"
#include "dingo/cluster/workers.h"
#include "dingo/problem/problem.h"

namespace dingo {

struct Observation {
  double objective = 0;
  double gradient_norm = 0;
  std::optional<double> test_accuracy;
  bool interrupted = false;  ///< On any rank.
};

/// Measures iterates for the trace. It bypasses the ledger, so methods never get hold of it.
class Observer {
 public:
  Observer(const Problem& problem, Channel& channel, Workers& workers,
           std::function<bool()> interrupted);

  Observation observe(const at::Tensor& w);

 private:
  Channel* channel_;
  std::int64_t handler_;
};

}  // namespace dingo
