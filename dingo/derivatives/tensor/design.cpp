#include "dingo/derivatives/tensor/design.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <utility>

#include "dingo/derivatives/stored_rows.h"

namespace dingo::tensor {

// Every size is known beforehand, so a GPU's host never waits: there is a row for each column that
// might have an entry, and those left over are empty.
Design::Design(at::Tensor x) : x_(std::move(x)) {
  if (!x_.defined() || !x_.is_sparse_csr() || x_._nnz() == 0) {
    return;
  }
  const std::int64_t entries = x_._nnz();
  const auto [column, order] = x_.col_indices().sort(/*stable=*/true, 0, /*descending=*/false);
  const at::Tensor new_row = column.diff(1, 0, column.narrow(0, 0, 1)).ne(0).cumsum(0);
  const bool narrow = column.scalar_type() == at::kInt;
  const at::Tensor starts =
      at::_convert_indices_from_coo_to_csr(new_row, std::min(entries, x_.size(1)), narrow);
  const at::Tensor old_row =
      at::repeat_interleave(x_.crow_indices().diff(), std::optional(entries));
  transposed_ = csr_matrix(starts, old_row.index_select(0, order),
                           x_.values().index_select(0, order), x_.size(0));
  columns_ = column.index_select(0, starts.slice(0, 0, -1).clamp_max(entries - 1)).to(at::kLong);
}

at::Tensor Design::combine_rows(const at::Tensor& factors) const {
  if (!x_.is_sparse_csr()) {
    return factors.mm(x_);
  }
  at::Tensor sums = factors.new_zeros({factors.size(0), x_.size(1)});
  if (transposed_.defined()) {
    const at::Tensor found = transposed_.mm(factors.t().contiguous()).t();
    sums.scatter_add_(1, columns_.expand_as(found), found);
  }
  return sums;
}

std::int64_t Design::bytes() const {
  return transposed_.defined()
             ? static_cast<std::int64_t>(transposed_.values().nbytes() +
                                         transposed_.col_indices().nbytes() +
                                         transposed_.crow_indices().nbytes() + columns_.nbytes())
             : 0;
}

KeptDesigns::KeptDesigns(at::Tensor all_rows, std::int64_t budget)
    : all_rows_(std::move(all_rows)), room_(budget) {}

Design KeptDesigns::of(const RowBlock& block) {
  const at::Tensor& x = block.x;
  if (!x.is_sparse_csr() || !all_rows_.is_sparse_csr() ||
      !x.values().is_alias_of(all_rows_.values())) {
    return Design(x);
  }
  // The entries alone do not tell where a chunk begins, since rows may be empty.
  const std::array place{x.values().storage_offset(), block.targets.storage_offset(), x.size(0)};
  if (const auto entry = kept_.find(place); entry != kept_.end()) {
    return entry->second;
  }
  Design design(x);
  if (design.bytes() <= room_) {
    room_ -= design.bytes();
    kept_.emplace(place, design);
  }
  return design;
}

std::int64_t KeptDesigns::bytes_per_row() const {
  constexpr std::int64_t entry_bytes = 16;
  return all_rows_.is_sparse_csr()
             ? entry_bytes * all_rows_._nnz() / std::max<std::int64_t>(all_rows_.size(0), 1)
             : 0;
}

}  // namespace dingo::tensor
