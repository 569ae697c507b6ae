// Released interfaces of the tuned path that the library itself does not use.

#include "dingo/derivatives/tuned/row_basis.h"
#include "dingo/derivatives/tuned/row_space.h"
#include "dingo/derivatives/tuned/sweep.h"

namespace dingo::tuned {
namespace {

template <typename T>
RowView<T> view_of(const ShardView<T>& shard, const LinearForm& form) {
  RowView<T> rows{shard};
  rows.row_work = work_of(shard.x, shard.begin, shard.end) / rows.count();
  rows.kind = form.couples_outputs() ? Curvature::Kind::softmax : Curvature::Kind::diagonal;
  rows.mean_factor =
      shard.weights != nullptr ? shard.mean_factor : 1 / static_cast<double>(rows.count());
  return rows;
}

}  // namespace

template <typename T>
void sweep_rows(const ShardView<T>& shard, const ProductKernels<T>& kernels, Block rows,
                std::int64_t lane, std::int64_t lanes, const T* v, T* z,
                c10::function_ref<void(Block)> middle, double factor, T* out) {
  Sweep<T> sweep(shard.x, kernels, rows.count == shard.end - shard.begin ? shard.tiles : nullptr);
  sweep.over(rows.begin, rows.begin + rows.count, lane, lanes, [&](Block block) {
    sweep.multiply(block, v, z);
    middle(block);
    if (out != nullptr) {
      sweep.accumulate(block, factor, z, out);
    }
  });
}

template <typename T>
struct ShardProblem<T>::Inner {
  LinearForm form;
  Shift shift;
  std::shared_ptr<const RowLoss> loss = closed_loss(form);
  TunedEvaluator<T> evaluator{*loss};
};

template <typename T>
ShardProblem<T>::ShardProblem(const LinearForm& form, double shift, at::Tensor diagonal)
    : inner_(std::make_shared<Inner>(Inner{form, {shift, std::move(diagonal)}})) {}

template <typename T>
void ShardProblem<T>::assign(const ShardView<T>& shard, const std::vector<at::Tensor>& given,
                             std::int64_t results) {
  shard_ = shard;
  given_ = &given;
  inner_->evaluator.assign(view_of(shard, inner_->form));
  for (std::int64_t k = 0; k < results; ++k) {
    set_zero(result(k));
  }
}

template <typename T>
void ShardProblem<T>::apply(const at::Tensor& v, const at::Tensor& out) {
  ++products_;
  inner_->shift.times(v, out);
  inner_->evaluator.add_products(v, out, {true});
}

template <typename T>
void ShardProblem<T>::gradient_change(std::int64_t row, const at::Tensor& step,
                                      const at::Tensor& out) {
  using Rows = batch::Each<std::int64_t>;
  inner_->shift.times(step, out);
  inner_->evaluator.add_gradient_changes(row == all_rows ? Rows() : Rows{row}, step, out);
}

template <typename T>
struct RowSpaceSolver<T>::Inner {
  Inner(const LinearForm& form, const LocalSolve& local)
      : form(form), loss(closed_loss(form)), job(as_group_solve(local)), solver(*loss, job) {}

  LinearForm form;
  std::shared_ptr<const RowLoss> loss;
  GroupSolve job;
  RowBasisSolver<T> solver;
};

template <typename T>
RowSpaceSolver<T>::RowSpaceSolver(const LinearForm& form, const LocalSolve& job)
    : inner_(std::make_shared<Inner>(form, job)) {}

template <typename T>
bool RowSpaceSolver<T>::solve(const ShardView<T>& shard, const GramFactors& factors, double weight,
                              Lane<T>& lane) {
  return inner_->solver.solve(view_of(shard, inner_->form), factors, weight, lane);
}

template <typename T>
void RowSpaceSolver<T>::finish(Lane<T>& lane) {
  inner_->solver.finish(lane);
}

template <typename T>
std::int64_t RowSpaceSolver<T>::products() const {
  return inner_->solver.products();
}

template decltype(sweep_rows<float>) sweep_rows<float>;
template decltype(sweep_rows<double>) sweep_rows<double>;
template class ShardProblem<float>;
template class ShardProblem<double>;
template class RowSpaceSolver<float>;
template class RowSpaceSolver<double>;

}  // namespace dingo::tuned
