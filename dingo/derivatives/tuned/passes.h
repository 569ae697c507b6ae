#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <span>
#include <vector>

#include "dingo/derivatives/tuned/row_view.h"

namespace dingo::tuned {

/// Where the vectors of a pass go, each times `factor`.
template <typename T>
struct Sums {
  double factor = 1;
  std::int64_t count = 0;  ///< Of vectors; there may be none.
  /// Either is given. Many rows are summed in float64 into `wide`, which they overwrite with each
  /// output's weights together. One worker's are added to `added`, in the design's layout.
  double* wide = nullptr;
  T* added = nullptr;
};

/// Every pass that the tuned path makes over rows, for all workers or for one. A pass goes block by
/// block, and a block stays in the cache from X v to X' z. A loss without a closed form is called
/// between two passes instead, on all the rows' logits. One object serves one thread, and shares a
/// long pass among the threads that are free.
template <typename T>
class Passes {
 public:
  /// A float64 sum takes in what was summed in T after every `flush_rows` rows.
  explicit Passes(const RowLoss& loss, std::int64_t flush_rows = 32 * block_rows)
      : loss_(&loss), flush_rows_(flush_rows) {}

  /// X v, as outputs x rows.
  at::Tensor logits(const RowView<T>& rows, const T* v);
  /// The summed loss at `w` times the factor, with its gradient.
  double evaluate(const RowView<T>& rows, const T* w, const Sums<T>& gradient);
  /// The same, and makes `cache` the rows' cache at `w`. Its curvature may need `find_curvature`.
  double expand(RowView<T>& rows, const T* w, RowCache<T>& cache, const Sums<T>& gradient);
  void find_curvature(RowView<T>& rows, RowCache<T>& cache);
  /// The cached curvature as tensors. Of a graph it gives only the kind.
  Curvature cached_curvature(const RowView<T>& rows) const;
  /// The gradient alone, for which a loss need not give each row's value.
  void gradient(const RowView<T>& rows, const T* w, const Sums<T>& gradient);

  // These start from the cached point w.
  /// The summed loss times the factor at w + step p, and perhaps its gradient, for each step.
  void along(const RowView<T>& rows, const T* p, std::span<const double> steps, double* values,
             const Sums<T>& gradients);
  /// X' (slope(X w + X step) - slope(X w))
  void gradient_change(const RowView<T>& rows, const T* step, const Sums<T>& change);
  /// X' (D (X v)) for each of the vectors, which lie one after another.
  void products(RowView<T>& rows, const T* vectors, const Sums<T>& sums);

 private:
  /// The loss at the logits step X v, to which the cached ones may be added.
  struct Trial {
    const T* v = nullptr;
    std::span<const double> steps = {};  ///< If there are none, the logits are X v alone.
    double* values = nullptr;
    bool less_cached_slope = false;
    RowCache<T>* keep = nullptr;
  };

  void losses(const RowView<T>& rows, const Trial& trial, const Sums<T>& sums);
  void closed_losses(const RowView<T>& rows, const LinearForm& form, const Trial& trial,
                     const Sums<T>& sums);
  void called_losses(const RowView<T>& rows, const Trial& trial, const Sums<T>& sums);
  /// X' z for each z, which is outputs x rows.
  void pull_back(const RowView<T>& rows, const std::vector<at::Tensor>& each, const Sums<T>& sums);
  Curvature curvature_of(const RowView<T>& rows) const;
  /// Calls body(lane, block) for every block, with the lanes' values summed into `values`.
  template <typename Body>
  void over_blocks(const RowView<T>& rows, std::span<double> values, const Sums<T>& sums,
                   const Body& body);
  std::vector<Lane<T>> take_lanes(const Design& x, std::int64_t count, const Sums<T>& sums);

  const RowLoss* loss_;
  std::int64_t flush_rows_;
  Kernels<T> dense_;
  ProductKernels<T> sparse_ = sparse_kernels<T>();
  /// Lanes of one vector are kept, since touching new memory costs more than a sparse pass.
  std::vector<Lane<T>> kept_;
  std::int64_t kept_dimension_ = 0;  ///< That all of them have a sum for.
};

}  // namespace dingo::tuned
