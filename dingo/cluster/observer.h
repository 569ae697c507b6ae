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
  bool interrupted = false;        ///< On any rank.
  bool measured = true;            ///< If not, only `interrupted` is known.
  std::vector<double> terms = {};  ///< If the objective has them.
};

/// Measures iterates for the trace. It bypasses the ledger, so methods never get hold of it.
class Observer {
 public:
  Observer(const Problem& problem, Channel& channel, Workers& workers,
           std::function<bool()> interrupted);

  Observation observe(const at::Tensor& w);
  /// Makes no pass over any rows, so it measures only what the method last evaluated.
  Observation glance(const at::Tensor& w);

 private:
  Observation ask(const Message& request);

  const Box* box_;
  Channel* channel_;
  std::int64_t handler_;
};

}  // namespace dingo
