#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <functional>
#include <limits>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "dingo/cluster/channel.h"
#include "dingo/cluster/crew.h"
#include "dingo/cluster/ledger.h"
#include "dingo/cluster/message.h"
#include "dingo/cluster/workers.h"
#include "dingo/problem/problem.h"

namespace dingo {

/// The number of something that workers do on request.
enum class Task : std::int64_t {};
enum class CrewTask : std::int64_t {};

class Answer;
class Exchange;
class Link;
class WorkerState;
struct Request;
enum class Cut : std::uint8_t;

struct ValueAndGradient {
  double value = 0;
  at::Tensor gradient;
};

/// The workers as the driver sees them. It is a method's only way to the data, and whatever passes
/// through it enters the ledger.
///
/// There are two kinds of task. One on `Workers` deals in sums over all workers at a common point,
/// which it gets in a single pass over the rows. One on a `Crew` gives each worker points, state
/// and a reply of its own.
///
/// A method that `takes_cohorts` may find "every worker" to mean the cohort of this iteration. Sums
/// are then averages over that cohort.
class Cluster {
 public:
  using Work = std::function<Message(Workers&, const Message&)>;
  using CrewWork = std::function<Reply(Crew&, const Tensors& request)>;

  Cluster(const Problem& problem, Channel& channel, Workers& workers, Ledger& ledger);
  Cluster(const Cluster&) = delete;
  Cluster& operator=(const Cluster&) = delete;

  // For a method's constructor, which runs on every rank.
  Task add_task(Work work);
  /// The same, for replies whose vectors travel in another type than the weights'.
  Task add_task_in(at::ScalarType type, Work work);
  CrewTask add_crew_task(CrewWork work,
                         std::int64_t most_at_once = std::numeric_limits<std::int64_t>::max());
  /// The same, for a task whose averaged and summed parts are dense. A collective topology can then
  /// add them up on their way to the driver.
  CrewTask add_dense_crew_task(CrewWork work);
  /// A tensor of this shape on every worker, in the type of the weights and zero at first. It is
  /// checkpointed. Throws InputError, with its size, if it will not fit.
  Slot add_state(const std::string& name, std::vector<std::int64_t> shape);

  /// Makes `w` the workers' current point. It travels to each worker with its next request, which
  /// pays the bytes. An iteration starts with this, since a checkpoint does not save the point.
  void move_to(const at::Tensor& w);

  /// Sends the request to every worker and receives the sum of their replies: two rounds.
  Message exchange(Task task, const Message& request = {});
  /// Sends the request to one worker and receives its term of that sum: two rounds.
  Message exchange_with(std::int64_t worker, Task task, const Message& request);
  /// Sends the request to every worker and receives their replies: two rounds.
  Replies ask(CrewTask task, const Tensors& request = {});
  /// The same with some of them.
  Replies ask(CrewTask task, const Tensors& request, std::vector<std::int64_t> workers);

  /// f and its gradient at the current point, by one exchange.
  ValueAndGradient evaluate();
  /// The Hessian at the current point times `v`, or times each of its rows, by one exchange.
  at::Tensor hessian_product(const at::Tensor& v);

  /// Solves on the first worker's shard, at the point of the last exchange. The driver shares that
  /// worker's machine, so this costs no round. For a closed form in float64, `given` may be
  /// float32, and the solve then runs on such a copy of the shard.
  at::Tensor solve_beside_driver(LocalSolve job);

  /// The model's closed form, if it has one.
  std::optional<LinearForm> linear_form() const { return problem_->closed_form(); }
  /// The model's logits if it is linear, whatever its loss.
  std::optional<LinearShape> linear_shape() const { return problem_->linear_shape(); }
  /// The rows of `vectors` times X'X / s for that same shard, whose X has a last column of ones if
  /// there is an intercept. With `most_rows`, X is an even sample of the shard.
  at::Tensor gram_products_beside_driver(const at::Tensor& vectors) const;
  at::Tensor gram_products_beside_driver(const at::Tensor& vectors, std::int64_t most_rows) const;

  std::int64_t size() const { return size_; }
  std::int64_t seed() const { return seed_; }
  /// The number of weights.
  std::int64_t dimension() const { return problem_->start.numel(); }
  double l2() const { return problem_->l2; }
  /// The bounds and the l1 term, which no exchange includes; see `Method::handles_box`.
  const Box& box() const { return problem_->box; }
  /// The start of the driver's stream for this purpose in this iteration, or of a worker's, which
  /// is what Crew::random gives it.
  Random random(std::string_view purpose, std::int64_t worker = -1) const;
  /// That share of the workers, rounded and at least one, drawn uniformly for this iteration.
  std::vector<std::int64_t> participants(double share) const;
  /// Of all workers' local solves since the last call. It is for the trace, and costs nothing.
  SolverTally take_tally() { return std::exchange(tally_, {}); }

 private:
  friend class ResidualTasks;
  friend Link& link_of(const Cluster& cluster);
  friend Task add_cut_task(Cluster& cluster, at::ScalarType type, Cut cut, Work work);
  friend class Supervisor;
  friend const Problem& problem_of(const Cluster& cluster);
  class Stopwatch;
  using Join = std::function<at::Tensor(const at::Tensor&, const at::Tensor&)>;

  /// An evaluation that has reached the driver in this iteration.
  struct Paid {
    at::Tensor w;
    at::Tensor gradient;
    std::vector<double> values;  ///< f, and then each term.
  };

  /// With `by_rank`, the ranks' vectors are not summed but left for `exchange_joining`.
  Task add_sums_task(at::ScalarType type, bool by_rank, Cut cut, Work work);
  CrewTask add_crews(CrewWork work, std::int64_t most_at_once, bool reducible);
  std::int64_t add_step(std::function<Answer(RankWorkers&, const Request&)> step, bool reducible);
  /// As `exchange`, where `join` takes two ranks' vectors at a time if they were not summed.
  Message exchange_joining(Task task, const Message& request, const Join& join);
  /// The one exchange behind all of them. It adds the point, and enters both rounds in the ledger.
  Answer call(Request request, Cut cut);
  /// These send the request and count it: alike to all its workers, or packed for each on its own.
  Answer send_alike(Request& request, Cut cut);
  Answer send_apart(const Request& request, Cut cut);
  /// Each rank's part of a request to only some workers.
  std::vector<std::optional<Request>> deal(const Request& request);
  std::size_t rank_of(std::int64_t worker) const;

  const Problem* problem_;
  Exchange* exchange_;
  Workers* workers_;
  Workers addressed_;  ///< The view that each task gets, which it may keep a reference to.
  Ledger* ledger_;
  std::int64_t size_;
  std::int64_t seed_;
  std::vector<std::int64_t> first_workers_;  ///< Of each rank.
  std::shared_ptr<WorkerState> state_;
  std::shared_ptr<Link> link_;
  std::vector<std::int64_t> cohort_;  ///< Those who take part in this iteration, unless all do.
  /// Is shown each exchange's workers, its seconds, and the bytes down and up on one link.
  std::function<void(std::span<const std::int64_t>, double, std::int64_t, std::int64_t)>
      on_exchange_;
  at::Tensor statistics_;     ///< In training mode, once any worker has taken a mini-batch.
  at::Tensor pending_point_;  ///< Until every worker has it.
  std::shared_ptr<const Request> packed_point_;
  std::set<std::int64_t> informed_workers_;
  std::set<int> informed_ranks_;
  SolverTally tally_;
  std::optional<Paid> paid_;
  std::int64_t exchanges_ = 0;  ///< With crews, in this iteration.
  std::int64_t exchanges_of_sums_ = 0;
  double exchange_seconds_ = 0;
  bool waits_for_device_ = false;
  Task evaluate_{};
  Task multiply_{};
};

}  // namespace dingo
