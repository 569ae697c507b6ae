#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <functional>
#include <utility>
#include <vector>

#include "dingo/cluster/channel.h"
#include "dingo/cluster/ledger.h"
#include "dingo/cluster/message.h"
#include "dingo/cluster/workers.h"
#include "dingo/problem/problem.h"

namespace dingo {

/// The number of something that workers do on request.
enum class Task : std::int64_t {};

struct ValueAndGradient {
  double value = 0;
  at::Tensor gradient;
};

/// The workers as the driver sees them. It is a method's only way to the data, and whatever passes
/// through it enters the ledger.
class Cluster {
 public:
  using Work = std::function<Message(Workers&, const Message&)>;

  Cluster(const Problem& problem, Channel& channel, Workers& workers, Ledger& ledger);
  Cluster(const Cluster&) = delete;
  Cluster& operator=(const Cluster&) = delete;

  /// For a method's constructor, which runs on every rank.
  Task add_task(Work work);

  /// Makes `w` the workers' current point. It travels with the next request, which pays its bytes.
  /// An iteration starts with this, since workers keep nothing that a checkpoint would save.
  void move_to(const at::Tensor& w) { pending_point_ = w; }

  /// Broadcasts the request and reduces the replies: two rounds.
  Message exchange(Task task, const Message& request = {});
  /// Sends the request to one worker and receives its reply: two rounds.
  Message exchange_with(std::int64_t worker, Task task, const Message& request);

  /// f and its gradient at the current point, by one exchange.
  ValueAndGradient evaluate();
  /// The Hessian at the current point times `v`, or times each of its rows, by one exchange.
  at::Tensor hessian_product(const at::Tensor& v);

  /// Solves on the first worker's shard, at the point of the last exchange. The driver shares that
  /// worker's machine, so this costs no round.
  at::Tensor solve_beside_driver(LocalSolve job);

  std::int64_t size() const { return size_; }
  std::int64_t seed() const { return seed_; }
  /// Of all workers' local solves since the last call. It is for the trace, and costs nothing.
  SolverTally take_tally() { return std::exchange(tally_, {}); }

 private:
  using Call = std::function<Message(std::int64_t handler, const Message&)>;

  Message deliver(std::int64_t links, Task task, const Message& request, const Call& call);
  void count_round(std::int64_t links, std::int64_t bytes);

  Channel* channel_;
  Workers* workers_;
  Ledger* ledger_;
  std::int64_t size_;
  std::int64_t seed_;
  std::vector<std::int64_t> first_workers_;  ///< Of each rank.
  at::Tensor pending_point_;
  SolverTally tally_;
  std::int64_t move_ = 0;
  Task evaluate_{};
  Task multiply_{};
};

}  // namespace dingo
