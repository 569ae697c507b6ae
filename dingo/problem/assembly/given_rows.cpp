#include "dingo/problem/assembly/given_rows.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <limits>

#include "dingo/core/error.h"
#include "dingo/derivatives/stored_rows.h"
#include "dingo/libtorch/warnings.h"

namespace dingo {
namespace {

template <typename T>
std::vector<T> entries_of(const at::Tensor& tensor) {
  const at::Tensor dense =
      tensor.detach().to(at::kCPU, c10::CppTypeToScalarType<T>::value).contiguous();
  return {dense.const_data_ptr<T>(), dense.const_data_ptr<T>() + dense.numel()};
}

bool all_finite(const at::Tensor& values) {
  // A sum is far quicker, but may overflow.
  return !values.is_floating_point() || values.sum().isfinite().item<bool>() ||
         values.isfinite().all().item<bool>();
}

at::Tensor as_numbers(const at::Tensor& values, bool may_be_bytes) {
  const at::ScalarType type = values.scalar_type();
  const bool kept = type == at::kFloat || (may_be_bytes && type == at::kByte);
  return values.to(kept ? type : at::kDouble).contiguous();
}

// LibTorch does not check a sparse tensor unless it is asked to.
at::Tensor checked_csr(const at::Tensor& x) {
  constexpr std::int64_t most = std::numeric_limits<std::int32_t>::max();
  if (x.dim() != 2 || x.dense_dim() != 0 || x.size(1) > most || x._nnz() > most) {
    throw InputError(
        text("sparse features must be a matrix of fewer than 2^31 columns and entries, not ",
             x.sizes()));
  }
  const SilenceTorch beta_warning;
  const at::Tensor csr = x.to_sparse_csr();
  const at::Tensor starts = csr.crow_indices().to(at::kInt).contiguous();
  const at::Tensor columns = csr.col_indices().to(at::kInt).contiguous();
  const std::span start(starts.const_data_ptr<std::int32_t>(), starts.numel());
  const std::int32_t* column = columns.const_data_ptr<std::int32_t>();
  const auto in_range = [&] {
    const auto [least, greatest] = at::aminmax(csr.col_indices());
    return least.item<std::int64_t>() >= 0 && greatest.item<std::int64_t>() < x.size(1);
  };
  if (!std::ranges::is_sorted(start) || start[0] != 0 || start.back() != columns.numel() ||
      (columns.numel() > 0 && !in_range())) {
    throw InputError("the sparse features have an index out of range");
  }
  for (std::int64_t row = 0; row < x.size(0); ++row) {
    const std::span entries(column + start[row], column + start[row + 1]);
    if (std::ranges::adjacent_find(entries, std::greater_equal()) != entries.end()) {
      const at::Tensor loose = csr.to_sparse();
      return checked_csr(
          at::sparse_coo_tensor(loose._indices(), loose._values(), x.sizes()).coalesce());
    }
  }
  return csr_matrix(starts, columns, as_numbers(csr.values(), false), x.size(1));
}

}  // namespace

Table table_around(at::Tensor& x, const at::Tensor& y) {
  const bool several = y.defined() && x.dim() > 0 && y.numel() != x.size(0);
  if (x.dim() < 2 || (several && (y.dim() < 2 || y.size(0) != x.size(0)))) {
    throw InputError(
        text("features need at least two dimensions and labels one entry for each row, but the "
             "shapes are ",
             x.sizes(), " and ", y.defined() ? text(y.sizes()) : "none"));
  }
  Table table;
  table.rows = x.size(0);
  table.shape = x.sizes().slice(1).vec();
  table.whole_numbers = !x.is_floating_point();
  const bool dense = x.layout() == at::kStrided;
  x = dense ? as_numbers(x.detach().cpu(), true).flatten(1) : checked_csr(x.detach().cpu());
  if (!all_finite(dense ? x : x.values()) || (y.defined() && !all_finite(y))) {
    throw InputError("features and labels must be finite, but some are NaN or infinite");
  }
  if (y.defined()) {
    table.labels = entries_of<double>(y);
    table.label_shape = several ? y.sizes().slice(1).vec() : std::vector<std::int64_t>();
  }
  return table;
}

Table make_table(const at::Tensor& x, const at::Tensor& y) {
  at::Tensor matrix = x;
  Table table = table_around(matrix, y);
  if (matrix.is_sparse_csr()) {
    table.row_starts = entries_of<std::int64_t>(matrix.crow_indices());
    table.columns = entries_of<std::int32_t>(matrix.col_indices());
    matrix = matrix.values();
  }
  table.features = x.scalar_type() == at::kFloat ? FeatureStore(entries_of<float>(matrix))
                                                 : FeatureStore(entries_of<double>(matrix));
  return table;
}

}  // namespace dingo
