#pragma once

#include <cstdint>

#include "dingo/models/linear_form.h"

// The vector code of the tuned path, for T = float or double. It works on one block of rows at a
// time, which stays in cache between X v and X^T z. Values that belong to a block's rows are stored
// by output: entry (k, i) is at k * block_rows + i.

namespace dingo::tuned {

inline constexpr std::int64_t block_rows = 48;
/// Kernels read whole vectors, so arrays that hold a value for each row end in this much padding.
inline constexpr std::int64_t padding = 16;

/// A row-major design matrix X, and the layout of the weights that multiply it.
struct Design {
  const void* data = nullptr;
  bool bytes = false;  ///< Whether the entries are bytes rather than T.
  std::int64_t features = 0;
  std::int64_t outputs = 0;
  double scale = 1;
  bool intercept = false;
  /// X is lower triangular, with its rows padded by zeros to a multiple of `triangle_step`.
  bool triangular = false;
  // If there are `row_starts`, X is CSR and `data` holds its entries.
  const std::int32_t* row_starts = nullptr;
  const std::int32_t* columns = nullptr;
  const std::int64_t* row_list = nullptr;  ///< Optional: the rows that blocks count through.
  /// A feature's weights for all outputs lie together, which a sparse X needs to be fast.
  bool interleaved = false;

  static constexpr std::int64_t triangle_step = 8;
  std::int64_t weights() const { return outputs * (features + (intercept ? 1 : 0)); }
  /// The size in memory of a dense row.
  template <typename T>
  std::int64_t row_bytes() const {
    return features * static_cast<std::int64_t>(bytes ? 1 : sizeof(T));
  }
};

/// At most `block_rows` consecutive rows.
struct Block {
  std::int64_t begin = 0;
  std::int64_t count = 0;
};

/// Calls `body` with the blocks of the rows from `begin` to `end`.
template <typename Body>
void for_blocks(std::int64_t begin, std::int64_t end, const Body& body) {
  for (; begin < end; begin += block_rows) {
    body(Block{begin, end - begin < block_rows ? end - begin : block_rows});
  }
}

template <typename T>
struct ProductKernels {
  /// z = X v.
  void (*multiply)(const Design& x, Block block, const T* v, T* z);
  /// out += factor X^T z. Overwrites z.
  void (*accumulate)(const Design& x, Block block, double factor, T* z, T* out);
};

/// The logits `base + step * change` of a block, formed in float64.
template <typename T>
struct Logits {
  const T* base = nullptr;
  std::int64_t stride = block_rows;  ///< Between the outputs of `base`.
  const T* change = nullptr;         ///< Optional.
  double step = 1;
  std::int64_t target_stride = 0;   ///< Between the targets of several outputs.
  const double* weights = nullptr;  ///< Optional. They multiply the rows' losses and slopes.
};

template <typename T>
struct LossKernels {
  /// The sum of the rows' losses. If `slope` is given it gets their derivatives by the logits, and
  /// then `curvature`, if given, gets what `curve` needs.
  double (*loss)(const LinearForm& form, const Logits<T>& logits, const double* targets,
                 std::int64_t count, T* slope, T* curvature);
  /// z = D z, where D is each row's second derivative by the logits.
  void (*curve)(const LinearForm& form, const T* curvature, std::int64_t stride, std::int64_t count,
                T* z);
  /// out = D z, where `blocks` holds the lower triangle of each row's D, row by row, with `stride`
  /// between its entries.
  void (*curve_blocks)(const T* blocks, std::int64_t stride, std::int64_t outputs,
                       std::int64_t count, const T* z, T* out) = nullptr;
};

/// The kernels for the best instruction set that this CPU has.
template <typename T>
ProductKernels<T> product_kernels();
template <typename T>
LossKernels<T> loss_kernels();
template <typename T>
ProductKernels<T> sparse_kernels();

template <typename T>
struct Kernels : ProductKernels<T>, LossKernels<T> {
  Kernels() : ProductKernels<T>(product_kernels<T>()), LossKernels<T>(loss_kernels<T>()) {}
  explicit Kernels(const Design& x)
      : ProductKernels<T>(x.row_starts != nullptr ? sparse_kernels<T>() : product_kernels<T>()),
        LossKernels<T>(loss_kernels<T>()) {}
};

/// The name of that instruction set.
const char* instruction_set();

/// Does `steps` rounds of independent float32 multiply-adds in registers, the most that a core can
/// do, and returns the number of floating-point operations.
double multiply_add_burst(std::int64_t steps);

}  // namespace dingo::tuned
