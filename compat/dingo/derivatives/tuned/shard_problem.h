#pragma once

#include <c10/util/FunctionRef.h>

#include <algorithm>
#include <cstdint>
#include <memory>
#include <utility>
#include <vector>

#include "dingo/derivatives/local_problem.h"
#include "dingo/derivatives/tuned/shard_view.h"
#include "dingo/solvers/vector_ops.h"

namespace dingo::tuned {

/// out += factor X^T middle(X v) over the lane's share of some of the shard's rows; `middle`
/// changes `z`. `out` may be null.
template <typename T>
void sweep_rows(const ShardView<T>& shard, const ProductKernels<T>& kernels, Block rows,
                std::int64_t lane, std::int64_t lanes, const T* v, T* z,
                c10::function_ref<void(Block)> middle, double factor, T* out);

/// The local problem of a linear model; one object serves many workers in turn. Vectors may be
/// longer than the design matrix's weights, and only the shift acts on the further entries.
template <typename T>
class ShardProblem final : public LocalProblem {
 public:
  ShardProblem(const LinearForm& form, double shift, at::Tensor diagonal = {});

  /// Turns to another worker. `given` must outlive its solve.
  void assign(const ShardView<T>& shard, const std::vector<at::Tensor>& given,
              std::int64_t results);

  std::int64_t worker() const override { return shard_.worker; }
  std::int64_t rows() const override { return shard_.end - shard_.begin; }
  const at::Tensor& given(std::int64_t k) const override { return given_->at(k); }
  const at::Tensor& result(std::int64_t k) override { return results_.vector(k, given(0)); }
  std::int64_t products() const { return products_; }

  void apply(const at::Tensor& v, const at::Tensor& out) override;
  void gradient_change(std::int64_t row, const at::Tensor& step, const at::Tensor& out) override;

 private:
  struct Inner;

  std::shared_ptr<Inner> inner_;
  ShardView<T> shard_;
  const std::vector<at::Tensor>* given_ = nullptr;
  Workspace results_;
  std::int64_t products_ = 0;
};

}  // namespace dingo::tuned
