#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <deque>
#include <span>
#include <vector>

#include "dingo/derivatives/backend.h"
#include "dingo/derivatives/shift.h"

// The public interfaces to a worker's Hessian. They hold vectors and count, and compute nothing.

namespace dingo {

/// An Evaluator with a job's vectors and its shift. One object serves many groups in turn. Vectors
/// may be longer than the evaluator's weights, and only the shift acts on the further entries.
class SolvingGroup final : public WorkerGroup {
 public:
  struct Member {
    std::int64_t worker = 0;  ///< In the cluster.
    std::int64_t rows = 0;
  };

  explicit SolvingGroup(const GroupSolve& job, Primitives primitives = Primitives::automatic)
      : job_(&job), shift_{job.shift, job.diagonal}, workspace_(primitives) {}

  /// Turns to other workers, whose results start at zero. The arguments must outlive their solve.
  void assign(Evaluator& evaluator, std::span<const Member> members,
              const std::vector<at::Tensor>& given);
  void solve() { job_->solve(*this); }
  std::int64_t products() const { return products_; }

  std::int64_t size() const override { return std::ssize(members_); }
  std::int64_t worker(std::int64_t i) const override { return members_[i].worker; }
  std::int64_t rows(std::int64_t i) const override { return members_[i].rows; }

  const at::Tensor& given(std::int64_t k) override { return given_->at(k); }
  const at::Tensor& result(std::int64_t k) override { return results_.vector(k, given(0)); }
  const at::Tensor& spare(std::int64_t k) override { return spares_.vector(k, given(0)); }
  Workspace& workspace() override { return workspace_; }

  void apply(const at::Tensor& v, const at::Tensor& out, const batch::Each<bool>& running) override;
  void gradient_change(const batch::Each<std::int64_t>& row, const at::Tensor& step,
                       const at::Tensor& out) override;

 private:
  const GroupSolve* job_;
  Shift shift_;
  Evaluator* evaluator_ = nullptr;
  batch::Each<Member> members_;
  const std::vector<at::Tensor>* given_ = nullptr;
  Workspace results_;
  Workspace spares_;
  Workspace workspace_;
  std::int64_t products_ = 0;
};

/// Each row of `vectors` as a matrix of one row, which is what a group of one is given.
std::vector<at::Tensor> single_rows(const at::Tensor& vectors);

// A LocalSolve is a GroupSolve on groups of one. The result refers to `job`.
GroupSolve as_group_solve(const LocalSolve& job);
SolvePlan plan_of(const LocalSolve& job);

/// The other way round: one worker's problem as a group.
class GroupOfOne final : public WorkerGroup {
 public:
  explicit GroupOfOne(LocalProblem& local) : local_(&local) {}

  std::int64_t size() const override { return 1; }
  std::int64_t worker(std::int64_t /*i*/) const override { return local_->worker(); }
  std::int64_t rows(std::int64_t /*i*/) const override { return local_->rows(); }

  const at::Tensor& given(std::int64_t k) override { return as_row(local_->given(k)); }
  const at::Tensor& result(std::int64_t k) override { return as_row(local_->result(k)); }
  const at::Tensor& spare(std::int64_t k) override { return as_row(local_->spare(k)); }
  Workspace& workspace() override { return local_->workspace(); }

  void apply(const at::Tensor& x, const at::Tensor& y,
             const batch::Each<bool>& /*running*/) override {
    local_->apply(x[0], y[0]);
  }
  void gradient_change(const batch::Each<std::int64_t>& row, const at::Tensor& step,
                       const at::Tensor& out) override {
    local_->gradient_change(row.empty() ? LocalProblem::all_rows : row[0], step[0], out[0]);
  }

 private:
  const at::Tensor& as_row(const at::Tensor& vector);

  LocalProblem* local_;
  std::deque<at::Tensor> views_;
};

}  // namespace dingo
