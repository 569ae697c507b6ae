#include "dingo/derivatives/tuned/column_space.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>

namespace dingo::tuned {
namespace {

/// Calls body(coordinate, weight's index) for each weight of the space, and returns their number.
template <typename Body>
std::int64_t for_weights(const Design& x, const ColumnSpace& space, const Body& body) {
  const std::int64_t columns = space.renumbered != nullptr ? std::ssize(space.used) : x.features;
  std::int64_t coordinate = 0;
  for (std::int64_t j = 0; j < columns; ++j) {
    const std::int64_t column = space.renumbered != nullptr ? space.used[j] : j;
    for (std::int64_t k = 0; k < x.outputs; ++k) {
      body(coordinate++, k * x.features + column);
    }
  }
  for (std::int64_t k = 0; x.intercept && k < x.outputs; ++k) {
    body(coordinate++, x.outputs * x.features + k);
  }
  return coordinate;
}

Design narrowed(Design x, const ColumnSpace& space) {
  x.interleaved = true;
  if (space.renumbered != nullptr) {
    x.features = std::ssize(space.used);
    x.columns = space.renumbered;
  }
  return x;
}

template <typename T>
GroupSolve with_interleaved_diagonal(GroupSolve job, const Design& x) {
  if (job.diagonal.defined()) {
    const at::Tensor given =
        job.diagonal.to(job.given.options()).expand({x.weights()}).contiguous();
    job.diagonal = at::empty_like(given);
    for_weights(x, {},
                [from = given.const_data_ptr<T>(), to = job.diagonal.mutable_data_ptr<T>()](
                    std::int64_t coordinate, std::int64_t index) { to[coordinate] = from[index]; });
  }
  return job;
}

}  // namespace

ColumnSpace column_space(const Design& x, std::span<const std::int64_t> rows,
                         std::int32_t* renumbered, std::vector<std::int32_t>& marks) {
  marks.resize(x.features, -1);
  std::vector<std::int32_t> used;
  const auto pays = [&] { return 10 * std::ssize(used) < 7 * x.features; };
  const auto for_entries = [&](const auto& body) {
    for (std::size_t i = 0; i < rows.size() && pays(); ++i) {
      const std::int64_t row = rows[i];
      for (std::int64_t entry = x.row_starts[row]; entry < x.row_starts[row + 1]; ++entry) {
        body(entry, marks[x.columns[entry]]);
      }
    }
  };
  for_entries([&](std::int64_t entry, std::int32_t& mark) {
    if (mark < 0) {
      mark = 0;
      used.push_back(x.columns[entry]);
    }
  });
  if (pays()) {
    std::ranges::sort(used);
    for (std::int32_t j = 0; j < std::ssize(used); ++j) {
      marks[used[j]] = j;
    }
    for_entries([&](std::int64_t entry, std::int32_t mark) { renumbered[entry] = mark; });
  }
  for (const std::int32_t column : used) {
    marks[column] = -1;
  }
  return pays() ? ColumnSpace{std::move(used), renumbered} : ColumnSpace{};
}

template <typename T>
ColumnSpaceSolver<T>::ColumnSpaceSolver(const RowLoss& loss, const Design& x, const GroupSolve& job)
    : job_(&job),
      interleaved_job_(with_interleaved_diagonal<T>(job, x)),
      count_(job.given.size(0)),
      multiples_(job),
      rests_(count_ * count_),
      coordinates_(count_),
      evaluator_(loss),
      group_(interleaved_job_) {}

// The outside coordinates come from Gram-Schmidt, by inner products alone.
template <typename T>
bool ColumnSpaceSolver<T>::project(const Design& x, const ColumnSpace& space) {
  const std::int64_t inside = narrowed(x, space).weights();
  const std::int64_t outside = space.renumbered != nullptr ? count_ : 0;
  for (std::int64_t b = 0; b < count_; ++b) {
    coordinates_[b] = at::empty({1, inside + outside}, job_->given.options());
    const T* given = job_->given.const_data_ptr<T>() + b * x.weights();
    T* to = coordinates_[b].template mutable_data_ptr<T>();
    for_weights(x, space, [&](std::int64_t coordinate, std::int64_t index) {
      to[coordinate] = given[index];
    });
    std::fill_n(to + inside, outside, T{0});
    for (std::int64_t a = 0; a <= b && outside > 0; ++a) {
      double rest = multiples_.inner(b, a) - dingo::dot(coordinates_[a], coordinates_[b]);
      for (std::int64_t c = 0; c < a; ++c) {
        rest -= rests_[a * count_ + c] * rests_[b * count_ + c];
      }
      if (a == b && !(rest > 1e-5 * multiples_.inner(b, b))) {
        return false;
      }
      rests_[b * count_ + a] = a == b ? std::sqrt(rest) : rest / rests_[a * count_ + a];
    }
  }
  for (std::int64_t b = 0; b < outside; ++b) {
    std::copy_n(&rests_[b * count_], b + 1,
                coordinates_[b].template mutable_data_ptr<T>() + inside);
  }
  return true;
}

template <typename T>
void ColumnSpaceSolver<T>::solve(RowView<T> shard, const ColumnSpace& space, double weight,
                                 Lane<T>& lane) {
  const Design x = shard.x;
  // Outside the columns a diagonal would not act as a multiple of the identity.
  if ((space.renumbered != nullptr && job_->diagonal.defined()) || !project(x, space)) {
    return solve(shard, {}, weight, lane);
  }
  shard.x = narrowed(x, space);
  shard.tiles = space.renumbered != nullptr ? nullptr : shard.tiles;
  evaluator_.assign(shard);
  group_.assign(evaluator_, {{{shard.worker, shard.count()}}}, coordinates_);
  group_.solve();

  // Takes off the multiples of the broadcast vectors that leave the result inside the columns.
  const std::int64_t inside = shard.x.weights();
  for (std::int64_t k = 0; k < job_->results; ++k) {
    const at::Tensor& result = group_.result(k);
    const T* y = result.const_data_ptr<T>();
    double* total = lane.total(k);
    for_weights(x, space, [&](std::int64_t coordinate, std::int64_t index) {
      total[index] += weight * y[coordinate];
    });
    std::vector<double> rest(y + inside, y + result.numel());
    for (std::int64_t b = std::ssize(rest) - 1; b >= 0; --b) {
      const double share = rest[b] / rests_[b * count_ + b];
      for (std::int64_t a = 0; a < b; ++a) {
        rest[a] -= share * rests_[b * count_ + a];
      }
      const T* given = coordinates_[b].template const_data_ptr<T>();
      for_weights(x, space, [&](std::int64_t coordinate, std::int64_t index) {
        total[index] -= weight * share * given[coordinate];
      });
      multiples_.share(k, b) += weight * share;
    }
  }
}

template class ColumnSpaceSolver<float>;
template class ColumnSpaceSolver<double>;

}  // namespace dingo::tuned
