#include "dingo/derivatives/gram.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <vector>

#include "dingo/derivatives/tuned/gram_kernel.h"
#include "dingo/derivatives/tuned/lanes.h"

// Only the blocks with a >= b are formed, or those with a = b if the curvature is diagonal. Each is
// symmetric itself. They are summed as pairs x width x width, where the last row and column are the
// intercept's, and the lower triangle counts.

namespace dingo {
namespace {

/// D_ab for each pair of outputs and some of the rows, with the rows' weights: pairs x rows.
at::Tensor pair_curvatures(const Curvature& curvature, std::int64_t begin, std::int64_t count,
                           const at::Tensor& weights) {
  at::Tensor planes = curvature.planes.narrow(-1, begin, count).to(at::kDouble);
  if (curvature.kind != Curvature::Kind::diagonal) {
    std::vector<at::Tensor> parts;
    for (std::int64_t a = 0; a < planes.size(0); ++a) {
      if (curvature.kind == Curvature::Kind::blocks) {
        parts.push_back(planes[a].narrow(0, 0, a + 1));
      } else {
        parts.emplace_back(planes.narrow(0, 0, a + 1) * -planes[a])[a].add_(planes[a]);
      }
    }
    planes = at::cat(parts);
  }
  return (weights.defined() ? planes * weights : planes).contiguous();
}

void add_dense(const at::Tensor& x, const at::Tensor& pairs, const at::Tensor& sums) {
  if (x.is_cpu()) {
    return tuned::add_dense_gram({x.const_data_ptr<double>(), x.size(0), x.size(1),
                                  pairs.const_data_ptr<double>(), pairs.size(0)},
                                 sums.mutable_data_ptr<double>());
  }
  const at::Tensor rows =
      at::constant_pad_nd(at::constant_pad_nd(x, {0, 1}, 1), {0, sums.size(1) - x.size(1) - 1});
  sums.add_((pairs.unsqueeze(1) * rows.t()).matmul(rows));
}

/// Here `sums` has the pairs innermost in memory.
void add_sparse(const at::Tensor& x, const at::Tensor& pairs, const at::Tensor& sums) {
  const auto* starts = x.crow_indices().const_data_ptr<std::int32_t>();
  const auto* all_columns = x.col_indices().const_data_ptr<std::int32_t>();
  const auto* all_values = x.values().const_data_ptr<double>();
  const at::Tensor by_row = pairs.t().contiguous();
  const std::int64_t count = pairs.size(0);
  const std::int64_t features = x.size(1);
  const std::int64_t stride = sums.stride(1);
  double* out = sums.mutable_data_ptr<double>();
  const double* d = by_row.const_data_ptr<double>();
  for (const auto* end = starts + x.size(0); starts < end; ++starts, d += count) {
    const std::int32_t* columns = all_columns + starts[0];
    const double* values = all_values + starts[0];
    // Adds `value` times the row's first entries to a line of each matrix.
    const auto add_line = [&](std::int64_t line, double value, std::int64_t entries) {
      double* to = out + line * stride;
      if (count == 1) {
        const double factor = value * d[0];
#pragma GCC unroll 4
        for (std::int64_t j = 0; j < entries; ++j) {
          to[columns[j]] += factor * values[j];
        }
        return;
      }
      for (std::int64_t j = 0; j < entries; ++j) {
        double* entry = to + columns[j] * count;
        const double product = value * values[j];
#pragma omp simd
        for (std::int64_t t = 0; t < count; ++t) {
          entry[t] += product * d[t];
        }
      }
    };
    for (std::int64_t i = 0; i < starts[1] - starts[0]; ++i) {
      add_line(columns[i], values[i], i + 1);
    }
    add_line(features, 1, starts[1] - starts[0]);
    double* corner = out + features * (stride + count);
    std::transform(d, d + count, corner, corner, std::plus());
  }
}

/// The whole matrix, with its rows and columns in the order of the weights.
at::Tensor assembled(const LinearShape& shape, const at::Tensor& sums, bool coupled) {
  const std::int64_t k = shape.outputs;
  const std::int64_t width = sums.size(1);
  const at::Tensor line = at::arange(width, sums.options());
  const at::Tensor blocks = at::where(line.unsqueeze(1) >= line, sums, sums.mT());
  if (k == 1) {
    return blocks[0];
  }
  const at::Tensor all = sums.new_zeros({k, width, k, width});
  for (std::int64_t a = 0, pair = 0; a < k; ++a) {
    for (std::int64_t b = coupled ? 0 : a; b <= a; ++b, ++pair) {
      all[a].select(1, b).copy_(blocks[pair]);
      all[b].select(1, a).copy_(blocks[pair]);
    }
  }
  at::Tensor matrix = all.view({k * width, -1});
  if (!shape.intercept) {
    return matrix;
  }
  const at::Tensor places = at::arange(k * width, sums.options().dtype(at::kLong)).view({k, -1});
  const at::Tensor order = at::cat({places.slice(1, 0, -1).flatten(), places.select(1, -1)});
  return matrix.index_select(0, order).index_select(1, order);
}

}  // namespace

at::Tensor gram_hessian(const LinearShape& shape, const StoredRows& stored, std::int64_t begin,
                        const Curvature& curvature) {
  const at::Tensor& all = stored.stored().x;
  const bool coupled = curvature.kind != Curvature::Kind::diagonal;
  const std::int64_t rows = curvature.planes.size(-1);
  const std::int64_t width = tuned::GramRows{.features = all.size(1)}.padded_width();
  const std::int64_t pairs = coupled ? shape.outputs * (shape.outputs + 1) / 2 : shape.outputs;
  // A scalar loop over pairs of entries loses to a dense product once a sixth are not zero.
  const bool sparse = all.is_sparse_csr() && all.is_cpu() && 6 * all._nnz() < all.numel();
  const std::int64_t numbers =
      all.is_cpu() ? (1 << 18) / (pairs + (sparse ? 0 : width)) : (1 << 24) / (pairs * width);
  const std::int64_t height = std::max<std::int64_t>(numbers, 96);
  const std::int64_t lanes =
      all.is_cpu() ? std::min(tuned::lanes_for(rows * pairs * width), (rows - 1) / 96 + 1) : 1;
  const at::TensorOptions float64 = curvature.planes.options().dtype(at::kDouble);
  std::vector<at::Tensor> sums(lanes);
  tuned::run_lanes(lanes, rows, [&](std::int64_t lane, std::int64_t first, std::int64_t last) {
    sums[lane] = sparse ? at::zeros({width, width, pairs}, float64).permute({2, 0, 1})
                        : at::zeros({pairs, width, width}, float64);
    for (; first < last; first += height) {
      const std::int64_t count = std::min(height, last - first);
      const RowBlock block = stored.range(begin + first, count);
      const at::Tensor d = pair_curvatures(curvature, first, count, block.weights);
      const at::Tensor x = block.x.to(at::kDouble);
      sparse ? add_sparse(x, d, sums[lane])
             : add_dense((x.is_sparse_csr() ? x.to_dense() : x).contiguous(), d, sums[lane]);
    }
  });
  for (std::int64_t lane = 1; lane < lanes; ++lane) {
    sums[0].add_(sums[lane]);
  }
  const std::int64_t used = all.size(1) + (shape.intercept ? 1 : 0);
  return assembled(shape, sums[0].narrow(1, 0, used).narrow(2, 0, used), coupled);
}

}  // namespace dingo
