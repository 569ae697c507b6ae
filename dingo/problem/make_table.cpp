#include <ATen/ATen.h>

#include "dingo/core/error.h"
#include "dingo/problem/problem.h"

namespace dingo {

Table make_table(const at::Tensor& x, const at::Tensor& y) {
  if (x.dim() < 2 || (y.defined() && y.numel() != x.size(0))) {
    throw InputError(
        text("features need at least two dimensions and labels one number for each row, but the "
             "shapes are ",
             x.sizes(), " and ", y.defined() ? text(y.sizes()) : "none"));
  }
  if (!x.isfinite().all().item<bool>() || (y.defined() && !y.isfinite().all().item<bool>())) {
    throw InputError("features and labels must be finite, but some are NaN or infinite");
  }
  const auto values = []<typename T>(const at::Tensor& tensor, T /*type*/) {
    const at::Tensor dense =
        tensor.detach().to(at::kCPU, c10::CppTypeToScalarType<T>::value).contiguous();
    return std::vector<T>(dense.const_data_ptr<T>(), dense.const_data_ptr<T>() + dense.numel());
  };
  Table table;
  table.rows = x.size(0);
  table.shape = x.sizes().slice(1).vec();
  table.features =
      x.scalar_type() == at::kFloat ? FeatureStore(values(x, 0.0F)) : FeatureStore(values(x, 0.0));
  if (y.defined()) {
    table.labels = values(y, 0.0);
  }
  return table;
}

}  // namespace dingo
