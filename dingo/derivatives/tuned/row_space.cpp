#include "dingo/derivatives/tuned/row_space.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>

#include "dingo/derivatives/row_space_limits.h"

namespace dingo::tuned {
namespace {

std::int64_t padded_width(std::int64_t rows) {
  return (rows + Design::triangle_step - 1) / Design::triangle_step * Design::triangle_step;
}

Design triangle(const at::Tensor& matrix, std::int64_t outputs) {
  return {.data = matrix.const_data_ptr(),
          .features = matrix.size(1),
          .outputs = outputs,
          .triangular = true};
}

}  // namespace

bool row_space_pays(std::int64_t rows, std::int64_t features) {
  return 4 * rows <= features;
}

std::optional<GramFactors> factor_gram(const at::Tensor& rows, const Design& x,
                                       at::ScalarType dtype) {
  const at::Tensor wide = rows.to(at::kDouble);
  const at::Tensor gram = at::mm(wide, wide.t()).mul_(x.scale * x.scale).add_(x.intercept ? 1 : 0);
  const auto [lower, failure] = at::linalg_cholesky_ex(gram);
  if (failure.item<int>() != 0) {
    return std::nullopt;
  }
  const std::int64_t s = rows.size(0);
  const at::Tensor inverse = at::linalg_solve_triangular(lower, at::eye(s, gram.options()), false);
  const double growth = inverse.square().mv(gram.diagonal()).max().sqrt().item<double>();
  if (!(growth < most_coordinate_growth(dtype))) {
    return std::nullopt;
  }
  const auto pad = [&](const at::Tensor& matrix) {
    return at::constant_pad_nd(matrix.contiguous(), {0, padded_width(s) - s}).contiguous();
  };
  return GramFactors{pad(lower), pad(inverse)};
}

template <typename T>
RowSpaceSolver<T>::RowSpaceSolver(const LinearForm& form, const LocalSolve& job)
    : form_(form),
      job_(&job),
      count_(job.given.size(0)),
      shares_(job.results * count_),
      coordinates_(count_),
      block_(form.outputs * block_rows),
      problem_(form, job.shift) {
  for (std::int64_t t = 0; t < count_ * count_; ++t) {
    inner_.push_back(dingo::dot(job.given[t / count_], job.given[t % count_]));
  }
}

template <typename T>
const T* RowSpaceSolver<T>::broadcast(std::int64_t b) const {
  return static_cast<const T*>(job_->given.const_data_ptr()) + b * job_->given.size(1);
}

template <typename T>
double* RowSpaceSolver<T>::coordinates(std::int64_t b) const {
  return static_cast<double*>(coordinates_[b].mutable_data_ptr());
}

template <typename T>
bool RowSpaceSolver<T>::solve(const ShardView<T>& shard, const GramFactors& factors, double weight,
                              Lane<T>& lane) {
  const Design inverse = triangle(factors.inverse, form_.outputs);
  project(shard, inverse, lane);
  if (!complete_basis(inverse.weights())) {
    return false;
  }
  const std::int64_t s = shard.end - shard.begin;
  if (!cache_ || cache_->stride != s) {
    cache_.emplace(form_.outputs, s);
  }
  const auto widen = [&](const Buffer<T>& from, const Buffer<double>& to) {
    copy_rows(from.data() + shard.begin, shard.cache->stride, to.data(), s, form_.outputs, s);
  };
  widen(shard.cache->logits, cache_->logits);
  widen(shard.cache->slope, cache_->slope);
  widen(shard.cache->curvature, cache_->curvature);

  problem_.assign(
      {triangle(factors.lower, form_.outputs), &*cache_, shard.targets + shard.begin, 0, s,
       shard.worker, shard.target_stride,
       shard.weights == nullptr ? nullptr : shard.weights + shard.begin, shard.mean_factor},
      coordinates_, job_->results);
  job_->solve(problem_);
  for (std::int64_t k = 0; k < job_->results; ++k) {
    map_back(k, shard, inverse, weight, lane);
  }
  lane.added(s);
  return true;
}

// Q^T g = L^-1 (X g)
template <typename T>
void RowSpaceSolver<T>::project(const ShardView<T>& shard, const Design& inverse, Lane<T>& lane) {
  const std::int64_t size = inverse.weights() + count_;
  for (std::int64_t b = 0; b < count_; ++b) {
    if (!coordinates_[b].defined() || coordinates_[b].numel() != size) {
      coordinates_[b] = at::empty({size}, at::kDouble);
    }
    set_zero(coordinates_[b]);
    spare_.assign(size, 0);
    for_blocks(shard.begin, shard.end, [&](Block block) {
      kernels_.multiply(shard.x, block, broadcast(b), lane.logits.data());
      copy_rows(lane.logits.data(), block_rows, spare_.data() + block.begin - shard.begin,
                inverse.features, form_.outputs, block.count);
    });
    for_blocks(0, shard.end - shard.begin, [&](Block block) {
      wide_kernels_.multiply(inverse, block, spare_.data(), block_.data());
      copy_rows(block_.data(), block_rows, coordinates(b) + block.begin, inverse.features,
                form_.outputs, block.count);
    });
  }
}

// Gram-Schmidt on what the rows leave of the broadcast vectors, from inner products alone.
template <typename T>
bool RowSpaceSolver<T>::complete_basis(std::int64_t inside) {
  constexpr double least_share = least_outside_share(c10::CppTypeToScalarType<T>::value);
  for (std::int64_t b = 0; b < count_; ++b) {
    for (std::int64_t a = 0; a <= b; ++a) {
      const double rest = inner_[b * count_ + a] - dingo::dot(coordinates_[a], coordinates_[b]);
      if (a == b && !(rest > least_share * inner_[b * count_ + b])) {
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
void RowSpaceSolver<T>::map_back(std::int64_t k, const ShardView<T>& shard, const Design& inverse,
                                 double weight, Lane<T>& lane) {
  const at::Tensor& result = problem_.result(k);
  const auto* y = static_cast<const double*>(result.const_data_ptr());
  for (std::int64_t b = count_ - 1; b >= 0; --b) {
    const double share = y[inverse.weights() + b] / coordinates(b)[inverse.weights() + b];
    axpby(-share, coordinates_[b], 1, result);
    shares_[k * count_ + b] += weight * share;
  }
  spare_.assign(inverse.weights(), 0);
  for_blocks(0, shard.end - shard.begin, [&](Block block) {
    copy_rows(y + block.begin, inverse.features, block_.data(), block_rows, form_.outputs,
              block.count);
    wide_kernels_.accumulate(inverse, block, 1, block_.data(), spare_.data());
  });
  for_blocks(shard.begin, shard.end, [&](Block block) {
    copy_rows(spare_.data() + block.begin - shard.begin, inverse.features, lane.slope.data(),
              block_rows, form_.outputs, block.count);
    kernels_.accumulate(shard.x, block, weight, lane.slope.data(), lane.partial(k));
  });
}

template <typename T>
void RowSpaceSolver<T>::finish(Lane<T>& lane) {
  add_multiples(job_->given, shares_, lane);
}

template class RowSpaceSolver<float>;
template class RowSpaceSolver<double>;

}  // namespace dingo::tuned
