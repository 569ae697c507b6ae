#include "dingo/derivatives/stored_rows.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <utility>
#include <vector>

#include "dingo/libtorch/warnings.h"
#include "dingo/solvers/upload.h"

namespace dingo {

at::Tensor scaled_features(const at::Tensor& stored, double scale, at::ScalarType dtype) {
  if (stored.scalar_type() == at::kLong) {
    return stored;
  }
  if (scale == 1) {
    return stored.to(dtype);
  }
  return stored.to(dtype, /*non_blocking=*/false, /*copy=*/true).mul_(scale);
}

at::Tensor csr_matrix(const at::Tensor& starts, const at::Tensor& columns, const at::Tensor& values,
                      std::int64_t width) {
  const SilenceTorch beta_warning;
  return at::_sparse_csr_tensor_unsafe(starts, columns, values, {starts.numel() - 1, width},
                                       values.options().layout(at::kSparseCsr));
}

StoredRows::StoredRows(RowBlock stored, double scale, at::ScalarType dtype, bool keep_sparse)
    : stored_(std::move(stored)), scale_(scale), dtype_(dtype), keep_sparse_(keep_sparse) {
  if (stored_.x.is_sparse_csr()) {
    starts_ = stored_.x.crow_indices().cpu();
  }
}

at::Tensor StoredRows::ready(const at::Tensor& x) const {
  if (!starts_.defined()) {
    return scaled_features(x, scale_, dtype_);
  }
  return keep_sparse_ ? x.to(dtype_) : scaled_features(x.to_dense(), 1, dtype_);
}

RowBlock StoredRows::range(std::int64_t begin, std::int64_t count) const {
  const auto part = [&](const at::Tensor& all) {
    return all.defined() ? all.narrow(0, begin, count) : all;
  };
  const at::Tensor& x = stored_.x;
  if (!starts_.defined()) {
    return {ready(part(x)), part(stored_.targets), part(stored_.weights)};
  }
  const std::int32_t first = starts_.const_data_ptr<std::int32_t>()[begin];
  const std::int32_t last = starts_.const_data_ptr<std::int32_t>()[begin + count];
  return {ready(csr_matrix(x.crow_indices().narrow(0, begin, count + 1) - first,
                           x.col_indices().slice(0, first, last), x.values().slice(0, first, last),
                           x.size(1))),
          part(stored_.targets), part(stored_.weights)};
}

RowBlock StoredRows::select(std::span<const std::int64_t> rows, std::int64_t height) const {
  const at::Tensor& x = stored_.x;
  const at::Tensor index = upload(rows, x.device());
  const auto part = [&](const at::Tensor& all) {
    return all.defined() ? all.index_select(0, index) : all;
  };
  if (!starts_.defined()) {
    return {ready(part(x)), part(stored_.targets), part(stored_.weights)};
  }
  const auto* old_starts = starts_.const_data_ptr<std::int32_t>();
  std::vector<std::int64_t> starts{0};
  std::vector<std::int64_t> shifts;
  for (const std::int64_t row : rows) {
    shifts.push_back(old_starts[row] - starts.back());
    starts.push_back(starts.back() + old_starts[row + 1] - old_starts[row]);
  }
  const at::Tensor new_starts = upload(starts, x.device());
  const at::Tensor row_of = at::repeat_interleave(new_starts.diff(), std::optional(starts.back()));
  const at::Tensor entries = upload(shifts, x.device()).index_select(0, row_of) +
                             at::arange(starts.back(), index.options());
  at::Tensor columns = x.col_indices().index_select(0, entries).to(at::kLong);
  if (height > 0) {
    columns.add_(row_of.div(height, "trunc"), x.size(1));
  }
  const std::int64_t blocks = height > 0 ? std::ssize(rows) / height : 1;
  // The kernels take 32-bit indices, which a block-diagonal matrix may outgrow.
  const at::ScalarType indices = height > 0 ? at::kLong : at::kInt;
  return {ready(csr_matrix(new_starts.to(indices), columns.to(indices),
                           x.values().index_select(0, entries), blocks * x.size(1))),
          part(stored_.targets), part(stored_.weights)};
}

std::int64_t StoredRows::widened_bytes() const {
  const at::Tensor& x = stored_.x;
  const bool view = starts_.defined() ? keep_sparse_
                                      : x.scalar_type() == at::kLong ||
                                            (x.scalar_type() == dtype_ && scale_ == 1);
  return view ? 0 : x.size(1) * static_cast<std::int64_t>(at::elementSize(dtype_));
}

std::int64_t StoredRows::copied_bytes() const {
  constexpr std::int64_t entry_bytes = 48;  // With the indices that gather it.
  const at::Tensor& x = stored_.x;
  return widened_bytes() + (starts_.defined() ? entry_bytes * (1 + x._nnz() / x.size(0))
                                              : x.size(1) * x.element_size());
}

Shards one_shard(const Shards& shards, std::int64_t local) {
  const RowBlock rows = StoredRows({shards.features, shards.targets, shards.weights}, 1,
                                   shards.features.scalar_type(), true)
                            .range(shards.offsets[local], shards.rows_of(local));
  return {.features = rows.x,
          .scale = shards.scale,
          .shape = shards.shape,
          .targets = rows.targets,
          .offsets = {0, shards.rows_of(local)},
          .first_worker = shards.first_worker + local,
          .total_rows = shards.total_rows,
          .weights = rows.weights,
          .masses = {shards.mass_of(local)}};
}

Shards spread_sample(const Shards& shards, std::int64_t count) {
  const at::Tensor& x = shards.features;
  RowBlock sample{x, shards.targets};
  if (count < shards.rows()) {
    std::vector<std::int64_t> rows(count);
    for (std::int64_t k = 0; k < count; ++k) {
      rows[k] = k * shards.rows() / count;
    }
    sample = StoredRows(sample, 1, x.scalar_type(), true).select(rows);
  }
  return {.features = sample.x,
          .scale = shards.scale,
          .shape = shards.shape,
          .targets = sample.targets,
          .offsets = {0, sample.x.size(0)},
          .total_rows = sample.x.size(0)};
}

at::Tensor column_powers(const Shards& shards, int p) {
  constexpr std::int64_t piece = 1 << 18;
  const at::Tensor& x = shards.features;
  const at::Tensor sum = at::zeros({x.size(1)}, shards.targets.options().dtype(at::kDouble));
  const auto power = [&](const at::Tensor& stored) {
    const at::Tensor values = scaled_features(stored.to(at::kDouble), shards.scale, at::kDouble);
    return p == 0 ? values.ne(0).to(at::kDouble) : values.pow(p);
  };
  if (x.is_sparse_csr()) {
    for (std::int64_t k = 0; k < x._nnz(); k += piece) {
      sum.index_add_(0, x.col_indices().slice(0, k, k + piece),
                     power(x.values().slice(0, k, k + piece)));
    }
    return sum;
  }
  for (const at::Tensor& rows : x.split(std::max<std::int64_t>(1, piece / x.size(1)))) {
    sum.add_(power(rows).sum(0));
  }
  return sum;
}

at::Tensor share_of_mean_squares(const Shards& shards) {
  return column_powers(shards, 2) / shards.total_rows;
}

at::Tensor scale_of_columns(const at::Tensor& mean_squares, std::int64_t outputs, double l2,
                            const at::Tensor& w) {
  const at::Tensor diagonal = at::ones_like(w);
  diagonal.narrow(0, 0, outputs * mean_squares.numel()).copy_(mean_squares.repeat(outputs));
  diagonal.add_(l2);
  return diagonal.masked_fill_(diagonal == 0, 1);
}

at::Tensor gram_products(const Shards& shards, const at::Tensor& vectors) {
  const StoredRows stored(shards, vectors.scalar_type(), true);
  const std::int64_t width = shards.features.size(1);
  const std::int64_t together =
      std::max<std::int64_t>(256, (1 << 22) / (stored.widened_bytes() + 1));
  const at::Tensor v = vectors.t().contiguous();
  const at::Tensor sum = at::zeros_like(vectors);
  for (std::int64_t begin = 0; begin < shards.rows(); begin += together) {
    const at::Tensor x = stored.range(begin, std::min(together, shards.rows() - begin)).x;
    const at::Tensor z = x.mm(v.slice(0, 0, width)).add_(v.slice(0, width).sum(0));
    sum.slice(1, 0, width).add_(z.t().mm(x));
    sum.slice(1, width).add_(z.sum(0).unsqueeze(1));
  }
  return sum.div_(shards.rows());
}

}  // namespace dingo
