#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <functional>
#include <optional>
#include <span>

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

  /// By one exchange.
  Observation observe(const at::Tensor& w) { return ask(w, Wanted::all, {}); }
  /// The same for the test accuracy alone, which it adds to what is `seen`.
  Observation test(const at::Tensor& w, const Observation& seen) {
    return ask(w, Wanted::accuracy, seen);
  }
  /// The same with no pass over any rows, so it measures only what the method last evaluated.
  Observation glance(const at::Tensor& w);
  /// With no exchange and no accuracy, from the gradient at `w`, and from f and the terms there.
  Observation derive(const at::Tensor& w, const at::Tensor& gradient,
                     std::span<const double> values) const;
  /// In training mode, the model's statistics: those that `trained` gives, or else by an exchange
  /// those of the fixed batches.
  at::Tensor statistics_at(const at::Tensor& w);
  std::function<at::Tensor()> trained = [] { return at::Tensor(); };
  /// False once `observe` has found no test accuracy to give.
  bool may_test() const { return may_test_; }

 private:
  enum class Wanted : std::uint8_t { all, accuracy, known };

  Observation ask(const at::Tensor& w, Wanted wanted, Observation seen);

  const Problem* problem_;
  const Box* box_;
  Channel* channel_;
  std::size_t terms_;
  std::int64_t handler_;
  std::int64_t settle_ = 0;
  bool may_test_ = true;
};

}  // namespace dingo
