#include "dingo/problem/predict.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <numeric>
#include <vector>

#include "dingo/core/error.h"
#include "dingo/derivatives/model_call.h"
#include "dingo/derivatives/stored_rows.h"
#include "dingo/derivatives/tensor/logits.h"
#include "dingo/problem/closed_form_probe.h"
#include "dingo/problem/sharding.h"

namespace dingo {

at::Tensor model_outputs(const std::shared_ptr<Model>& model, const Table& table,
                         const DataShape& shape, bool integers) {
  const at::Tensor w = model->weights();
  const std::optional<LinearForm> form =
      table.sparse() && !outgrew_closed_form(model, shape) ? model->linear_form() : std::nullopt;
  const at::NoGradGuard no_grad;
  const std::int64_t height =
      form ? 4096 : std::clamp<std::int64_t>((1 << 22) / table.width(), 1, 1024);
  std::vector<at::Tensor> parts;
  for (std::int64_t begin = 0; begin < table.rows; begin += height) {
    std::vector<std::int64_t> rows(std::min(height, table.rows - begin));
    std::iota(rows.begin(), rows.end(), begin);
    const at::Tensor stored = gather_features(table, rows);
    if (form) {
      const at::Tensor values = scaled_features(stored.values(), table.scale, w.scalar_type());
      const at::Tensor z =
          tensor::logits(
              *form, csr_matrix(stored.crow_indices(), stored.col_indices(), values, table.width()),
              w)
              .t();
      parts.push_back(form->loss == LinearForm::Loss::pinned ? at::constant_pad_nd(z, {0, 1}) : z);
      continue;
    }
    const at::Tensor dense = table.sparse() ? stored.to_dense() : stored;
    const at::Tensor x =
        integers ? dense.to(at::kLong) : scaled_features(dense, table.scale, w.scalar_type());
    const at::Tensor output = model->forward(in_natural_shape(x, table.shape));
    if (!output.defined()) {
      throw InputError("the model gives only its loss, and has no method `logits` to predict with");
    }
    parts.push_back(output.reshape({std::ssize(rows), -1}));
  }
  return at::cat(parts);
}

}  // namespace dingo
