#include "dingo/derivatives/tuned/row_basis.h"

#include <ATen/ATen.h>

#include <cmath>

#include "dingo/derivatives/row_space_limits.h"

namespace dingo::tuned {
namespace {

Design triangle(const at::Tensor& matrix, std::int64_t outputs) {
  return {.data = matrix.const_data_ptr(),
          .features = matrix.size(1),
          .outputs = outputs,
          .triangular = true};
}

}  // namespace

template <typename T>
RowBasisSolver<T>::RowBasisSolver(const RowLoss& loss, const GroupSolve& job)
    : outputs_(loss.shape.outputs),
      job_(&job),
      count_(job.given.size(0)),
      multiples_(job),
      coordinates_(count_),
      block_(outputs_ * block_rows),
      evaluator_(loss),
      group_(job) {}

template <typename T>
const T* RowBasisSolver<T>::broadcast(std::int64_t b) const {
  return static_cast<const T*>(job_->given.const_data_ptr()) + b * job_->given.size(1);
}

template <typename T>
double* RowBasisSolver<T>::coordinates(std::int64_t b) const {
  return static_cast<double*>(coordinates_[b].mutable_data_ptr());
}

template <typename T>
bool RowBasisSolver<T>::solve(const RowView<T>& shard, const GramFactors& factors, double weight,
                              Lane<T>& lane) {
  const Design inverse = triangle(factors.inverse, outputs_);
  project(shard, inverse, lane);
  if (!complete_basis(inverse.weights())) {
    return false;
  }
  const std::int64_t s = shard.end - shard.begin;
  const std::int64_t planes = shard.curvature_planes();
  if (!cache_ || cache_->stride != s || cache_->curvature.size() != planes * s) {
    cache_.emplace(outputs_, s).curvature = Buffer<double>(planes * s);
  }
  const auto widen = [&](const Buffer<T>& from, const Buffer<double>& to, std::int64_t count) {
    copy_rows(shard.cached(from, shard.begin), shard.cache->stride, to.data(), s, count, s);
  };
  widen(shard.cache->logits, cache_->logits, outputs_);
  widen(shard.cache->slope, cache_->slope, outputs_);
  widen(shard.cache->curvature, cache_->curvature, planes);

  evaluator_.assign(shard.with_design(triangle(factors.lower, outputs_), &*cache_));
  group_.assign(evaluator_, {{{shard.worker, s}}}, coordinates_);
  group_.solve();
  for (std::int64_t k = 0; k < job_->results; ++k) {
    map_back(k, shard, inverse, weight, lane);
  }
  lane.added(s);
  return true;
}

// Q^T g = L^-1 (X g)
template <typename T>
void RowBasisSolver<T>::project(const RowView<T>& shard, const Design& inverse, Lane<T>& lane) {
  const std::int64_t size = inverse.weights() + count_;
  for (std::int64_t b = 0; b < count_; ++b) {
    if (!coordinates_[b].defined() || coordinates_[b].numel() != size) {
      coordinates_[b] = at::empty({1, size}, at::kDouble);
    }
    set_zero(coordinates_[b]);
    spare_.assign(size, 0);
    for_blocks(shard.begin, shard.end, [&](Block block) {
      kernels_.multiply(shard.x, block, broadcast(b), lane.logits.data());
      copy_rows(lane.logits.data(), block_rows, spare_.data() + block.begin - shard.begin,
                inverse.features, outputs_, block.count);
    });
    for_blocks(0, shard.end - shard.begin, [&](Block block) {
      wide_kernels_.multiply(inverse, block, spare_.data(), block_.data());
      copy_rows(block_.data(), block_rows, coordinates(b) + block.begin, inverse.features, outputs_,
                block.count);
    });
  }
}

// Gram-Schmidt on what the rows leave of the broadcast vectors, from inner products alone.
template <typename T>
bool RowBasisSolver<T>::complete_basis(std::int64_t inside) {
  constexpr double least_share = least_outside_share(c10::CppTypeToScalarType<T>::value);
  for (std::int64_t b = 0; b < count_; ++b) {
    for (std::int64_t a = 0; a <= b; ++a) {
      const double rest = multiples_.inner(b, a) - dingo::dot(coordinates_[a], coordinates_[b]);
      if (a == b && !(rest > least_share * multiples_.inner(b, b))) {
        return false;
      }
      coordinates(b)[inside + a] = a == b ? std::sqrt(rest) : rest / coordinates(a)[inside + a];
    }
  }
  return true;
}

// Takes off the multiples of the broadcast vectors that leave y inside the rows: then
// Q y = X^T (L^-T y).
template <typename T>
void RowBasisSolver<T>::map_back(std::int64_t k, const RowView<T>& shard, const Design& inverse,
                                 double weight, Lane<T>& lane) {
  const at::Tensor& result = group_.result(k);
  const auto* y = static_cast<const double*>(result.const_data_ptr());
  for (std::int64_t b = count_ - 1; b >= 0; --b) {
    const double share = y[inverse.weights() + b] / coordinates(b)[inverse.weights() + b];
    axpby(-share, coordinates_[b], 1, result);
    multiples_.share(k, b) += weight * share;
  }
  spare_.assign(inverse.weights(), 0);
  for_blocks(0, shard.end - shard.begin, [&](Block block) {
    copy_rows(y + block.begin, inverse.features, block_.data(), block_rows, outputs_, block.count);
    wide_kernels_.accumulate(inverse, block, 1, block_.data(), spare_.data());
  });
  for_blocks(shard.begin, shard.end, [&](Block block) {
    copy_rows(spare_.data() + block.begin - shard.begin, inverse.features, lane.slope.data(),
              block_rows, outputs_, block.count);
    kernels_.accumulate(shard.x, block, weight, lane.slope.data(), lane.partial(k));
  });
}

template class RowBasisSolver<float>;
template class RowBasisSolver<double>;

}  // namespace dingo::tuned
