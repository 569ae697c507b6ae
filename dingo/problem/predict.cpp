#include "dingo/problem/predict.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <numeric>
#include <vector>

#include "dingo/core/error.h"
#include "dingo/derivatives/autograd/model_call.h"
#include "dingo/derivatives/stored_rows.h"
#include "dingo/problem/assembly/steps.h"

namespace dingo {
namespace {

/// Undefined if the model's first layer does not take sparse rows.
at::Tensor forward_sparse(Model& model, const at::Tensor& x, double scale, at::ScalarType dtype) {
  try {
    return model.forward(csr_matrix(x.crow_indices(), x.col_indices(),
                                    scaled_features(x.values(), scale, dtype), x.size(1)));
  } catch (const std::exception&) {
    return {};
  }
}

}  // namespace

at::Tensor model_outputs(Model& model, const Table& table, bool integers) {
  const at::ScalarType dtype = model.trainable().at(0).scalar_type();
  const at::AutoGradMode graph(true);
  const std::int64_t dense_height = std::clamp<std::int64_t>((1 << 22) / table.width(), 1, 1024);
  bool sparse = table.sparse() && !integers && table.shape.size() == 1;
  std::vector<at::Tensor> parts;
  for (std::int64_t begin = 0; begin < table.rows;) {
    std::vector<std::int64_t> rows(std::min(sparse ? 4096 : dense_height, table.rows - begin));
    std::iota(rows.begin(), rows.end(), begin);
    const at::Tensor stored = gather_features(table, rows);
    at::Tensor output;
    if (sparse) {
      output = forward_sparse(model, stored, table.scale, dtype);
      if (sparse = output.defined(); !sparse) {
        continue;
      }
    } else {
      const at::Tensor dense = table.sparse() ? stored.to_dense() : stored;
      output = model.forward(in_natural_shape(
          integers ? dense.to(at::kLong) : scaled_features(dense, table.scale, dtype),
          table.shape));
    }
    if (!output.defined()) {
      throw InputError("the model gives only its loss, and has no method `logits` to predict with");
    }
    parts.push_back(output.detach().reshape({std::ssize(rows), -1}));
    begin += std::ssize(rows);
  }
  const at::Tensor all = at::cat(parts);
  return table.logit_offsets.empty()
             ? all
             : all + at::tensor(table.logit_offsets, at::kDouble).to(dtype).unsqueeze(1);
}

}  // namespace dingo
