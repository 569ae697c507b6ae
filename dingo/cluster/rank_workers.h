#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <exception>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <vector>

#include "dingo/cluster/answer.h"
#include "dingo/cluster/cluster.h"
#include "dingo/cluster/request.h"
#include "dingo/derivatives/backend.h"
#include "dingo/problem/penalty.h"

namespace dingo {

class Link;
class WorkerState;

/// The workers of one process, as every worker step sees them: their rows, their common point and
/// what is known there. A step takes one of two views. `Workers` sums over them in a single pass,
/// and each `Crew` keeps some of them apart.
class RankWorkers : public std::enable_shared_from_this<RankWorkers> {
 public:
  /// f and its gradient at the common point, with the l2 term, and the values of the terms.
  struct Here {
    Message sums;
    std::vector<double> terms;
  };

  explicit RankWorkers(const Problem& problem)
      : problem_(&problem),
        penalty_(penalty(0, problem.train.workers())),
        trainer_(problem.training ? std::make_unique<Trainer>(problem) : nullptr) {}
  static RankWorkers& behind(const Workers& view) { return *view.rank_; }

  /// Of all, or of one by its number in the cluster.
  Workers sums(std::optional<std::int64_t> worker = std::nullopt);
  /// The local number of a view's worker, if it has only one.
  static std::optional<std::int64_t> only(const Workers& view) { return view.one_; }
  static Penalty penalty_of(const Workers& view) { return view.penalty(); }
  /// Runs `work` on crews of the workers that the request names, and joins their replies.
  Answer in_crews(const Request& request, WorkerState& state, Link& link,
                  const Cluster::CrewWork& work, std::int64_t most_at_once);
  /// The same for a task of sums, which `work` runs on a view of each worker alone.
  Answer one_by_one(const Request& request, Link& link, Cut cut, at::ScalarType type,
                    const std::function<Message(Workers)>& work);

  const Problem& problem() const { return *problem_; }
  /// Null unless training mode changes the model.
  Trainer* trainer() const { return trainer_.get(); }
  const at::Tensor& point() const { return w_; }
  void move_to(const at::Tensor& w);
  /// Their share of the l2 term, or that of the local workers from `first` up to `last`.
  const Penalty& penalty() const { return penalty_; }
  Penalty penalty(std::int64_t first, std::int64_t last) const;

  /// Of all, or of one by its local number. Each is made when it is first needed, since a method
  /// can be constructed without it.
  Backend& backend(std::optional<std::int64_t> one = std::nullopt);
  /// Of the first worker, in float32, at the common point.
  Backend& narrow_backend();
  /// What `evaluate` gives for the point `w`, or else the answer for a point that the model
  /// refuses.
  Evaluation tried(const std::function<Evaluation()>& evaluate, const at::Tensor& w);
  /// This process's share of each term at the last of those evaluations, if the problem has terms.
  std::vector<double> term_values();
  /// So many vectors of NaN.
  at::Tensor unknown(std::int64_t count) const;

  /// Notes what has been found at the common point: for all the workers, or else only `sums`' f.
  void remember(const Message& sums, std::optional<std::vector<double>> terms);
  /// Null unless all have been evaluated at the common point.
  const Here* here() const { return here_.sums.numbers.empty() ? nullptr : &here_; }
  /// Whether f has been found to be infinite there.
  bool outside() const { return outside_; }

  /// The Hessian products so far.
  std::int64_t products() const;
  /// For those that no back end has made.
  void count_products(std::int64_t count) { other_products_ += count; }

  SolverTally tally;             ///< Of the local solves, until somebody takes it.
  std::exception_ptr refusal;    ///< What the model last threw in this iteration.
  std::int64_t evaluations = 0;  ///< How often `here` has been renewed.

 private:
  /// By their numbers in the cluster.
  std::vector<std::int64_t> asked(const Request& request) const;

  const Problem* problem_;
  Penalty penalty_;
  std::unique_ptr<Trainer> trainer_;
  at::Tensor w_;
  Here here_;
  at::Tensor last_loss_;
  bool outside_ = false;
  std::unique_ptr<Backend> backend_;
  /// Of workers that have been asked alone, with the points that they have seen last. Only a linear
  /// model keeps more than one, since a graph may fill the memory budget.
  std::map<std::int64_t, std::pair<std::unique_ptr<Backend>, at::Tensor>> singles_;
  std::unique_ptr<Backend> narrow_;
  std::int64_t other_products_ = 0;
};

/// f as the one number and its gradient as the one vector, from the loss alone at `w`.
Message regularised(const Evaluation& loss, const Penalty& penalty, const at::Tensor& w);

/// Whether an exception may only mean that the model cannot be evaluated at a trial point.
bool may_be_due_to_point(const std::exception& error);

}  // namespace dingo
