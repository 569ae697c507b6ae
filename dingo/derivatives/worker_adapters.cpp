#include "dingo/derivatives/worker_adapters.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <utility>

namespace dingo {
namespace {

/// A view that lasts as long as `views`, where each piece of memory has one.
const at::Tensor& kept_view(std::deque<at::Tensor>& views, const at::Tensor& tensor,
                            at::IntArrayRef sizes) {
  const auto found = std::ranges::find(
      views, tensor.const_data_ptr(), [](const at::Tensor& view) { return view.const_data_ptr(); });
  return found != views.end() ? *found : views.emplace_back(tensor.view(sizes));
}

/// A group of one as a worker's problem.
class OnlyMember final : public LocalProblem {
 public:
  explicit OnlyMember(WorkerGroup& group) : group_(&group) {}

  std::int64_t worker() const override { return group_->worker(0); }
  std::int64_t rows() const override { return group_->rows(0); }
  const at::Tensor& given(std::int64_t k) const override {
    return kept_view(views_, group_->given(k), {-1});
  }
  const at::Tensor& result(std::int64_t k) override {
    return kept_view(views_, group_->result(k), {-1});
  }

  void apply(const at::Tensor& x, const at::Tensor& y) override {
    group_->apply(x.view({1, -1}), y.view({1, -1}), {true});
  }
  void gradient_change(std::int64_t row, const at::Tensor& step, const at::Tensor& out) override {
    using Rows = batch::Each<std::int64_t>;
    group_->gradient_change(row == all_rows ? Rows() : Rows{row}, step.view({1, -1}),
                            out.view({1, -1}));
  }

 private:
  WorkerGroup* group_;
  mutable std::deque<at::Tensor> views_;
};

}  // namespace

void SolvingGroup::assign(Evaluator& evaluator, std::span<const Member> members,
                          const std::vector<at::Tensor>& given) {
  evaluator_ = &evaluator;
  members_.assign(members.begin(), members.end());
  given_ = &given;
  for (std::int64_t k = 0; k < job_->results; ++k) {
    set_zero(result(k));
  }
}

void SolvingGroup::apply(const at::Tensor& v, const at::Tensor& out,
                         const batch::Each<bool>& running) {
  products_ += std::ranges::count(running, true);
  shift_.times(v, out);
  evaluator_->add_products(v, out, running);
}

void SolvingGroup::gradient_change(const batch::Each<std::int64_t>& row, const at::Tensor& step,
                                   const at::Tensor& out) {
  shift_.times(step, out);
  evaluator_->add_gradient_changes(row, step, out);
}

std::vector<at::Tensor> single_rows(const at::Tensor& vectors) {
  return vectors.unsqueeze(1).unbind();
}

GroupSolve as_group_solve(const LocalSolve& job) {
  const auto solve = [&job](WorkerGroup& group) {
    OnlyMember local(group);
    std::swap(local.workspace(), group.workspace());  // The group's outlasts this worker.
    job.solve(local);
    std::swap(local.workspace(), group.workspace());
  };
  return {.given = job.given,
          .results = job.results,
          .shift = job.shift,
          .small_basis = job.small_basis,
          .solve = solve,
          .diagonal = job.diagonal,
          .rows_used = job.rows_used};
}

SolvePlan plan_of(const LocalSolve& job) {
  return {.first_only = job.first_only,
          .in_step = false,
          .most_at_once = job.most_at_once,
          .negligible_curvature = job.negligible_curvature,
          .sampled_rows = job.sampled_rows};
}

const at::Tensor& GroupOfOne::as_row(const at::Tensor& vector) {
  return kept_view(views_, vector, {1, -1});
}

}  // namespace dingo
