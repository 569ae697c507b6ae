#include <ATen/ATen.h>

#include <algorithm>
#include <limits>

#include "dingo/core/error.h"
#include "dingo/derivatives/torch_warnings.h"
#include "dingo/problem/problem.h"

namespace dingo {
namespace {

template <typename T>
std::vector<T> entries_of(const at::Tensor& tensor) {
  const at::Tensor dense =
      tensor.detach().to(at::kCPU, c10::CppTypeToScalarType<T>::value).contiguous();
  return {dense.const_data_ptr<T>(), dense.const_data_ptr<T>() + dense.numel()};
}

/// Copies the pattern, and returns the entries.
at::Tensor take_pattern(const at::Tensor& x, Table& table) {
  if (x.dim() != 2 || x.dense_dim() != 0 || x.size(1) > std::numeric_limits<std::int32_t>::max()) {
    throw InputError(
        text("sparse features must be a matrix of fewer than 2^31 columns, not ", x.sizes()));
  }
  const SilenceTorch beta_warning;
  const at::Tensor csr = x.detach().cpu().to_sparse_csr();
  table.row_starts = entries_of<std::int64_t>(csr.crow_indices());
  table.columns = entries_of<std::int32_t>(csr.col_indices());
  // LibTorch does not check a sparse tensor unless it is asked to.
  if (!std::ranges::is_sorted(table.row_starts) || table.row_starts[0] != 0 ||
      table.row_starts.back() != std::ssize(table.columns) ||
      !std::ranges::all_of(table.columns,
                           [&](std::int32_t j) { return j >= 0 && j < x.size(1); })) {
    throw InputError("the sparse features have an index out of range");
  }
  return csr.values();
}

}  // namespace

Table make_table(const at::Tensor& x, const at::Tensor& y) {
  const bool several = y.defined() && x.dim() > 0 && y.numel() != x.size(0);
  if (x.dim() < 2 || (several && (y.dim() < 2 || y.size(0) != x.size(0)))) {
    throw InputError(
        text("features need at least two dimensions and labels one entry for each row, but the "
             "shapes are ",
             x.sizes(), " and ", y.defined() ? text(y.sizes()) : "none"));
  }
  Table table;
  const at::Tensor values = x.layout() == at::kStrided ? x : take_pattern(x, table);
  if (!values.isfinite().all().item<bool>() || (y.defined() && !y.isfinite().all().item<bool>())) {
    throw InputError("features and labels must be finite, but some are NaN or infinite");
  }
  table.rows = x.size(0);
  table.shape = x.sizes().slice(1).vec();
  table.whole_numbers = !x.is_floating_point();
  table.features = x.scalar_type() == at::kFloat ? FeatureStore(entries_of<float>(values))
                                                 : FeatureStore(entries_of<double>(values));
  if (y.defined()) {
    table.labels = entries_of<double>(y);
    table.label_shape = several ? y.sizes().slice(1).vec() : std::vector<std::int64_t>();
  }
  return table;
}

}  // namespace dingo
