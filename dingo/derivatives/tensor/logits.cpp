#include "dingo/derivatives/tensor/logits.h"

#include <ATen/ATen.h>

#include <cstdint>

namespace dingo::tensor {
namespace {

using Tensor = at::Tensor;

Tensor matrix_in(const LinearShape& shape, const Tensor& w, std::int64_t features) {
  return w.narrow(-1, 0, shape.outputs * features).unflatten(-1, {shape.outputs, features});
}

Tensor plus_intercept(const LinearShape& shape, const Tensor& z, const Tensor& w,
                      std::int64_t features) {
  return shape.intercept
             ? z.add_(w.narrow(-1, shape.outputs * features, shape.outputs).unsqueeze(-1))
             : z;
}

Tensor with_intercept(const LinearShape& shape, const Tensor& matrix, const Tensor& slopes) {
  const Tensor flat = matrix.flatten(-2);
  return shape.intercept ? at::cat({flat, slopes.sum(-1)}, -1) : flat;
}

/// matrix X^T
Tensor times_rows(const Tensor& matrix, const Tensor& x) {
  return x.is_sparse_csr() ? x.mm(matrix.t().contiguous()).t().contiguous() : matrix.mm(x.t());
}

}  // namespace

Tensor logits(const LinearShape& shape, const Tensor& x, const Tensor& w) {
  const Tensor z = times_rows(matrix_in(shape, w, x.size(1)).reshape({-1, x.size(1)}), x);
  return plus_intercept(shape, w.dim() == 1 ? z : z.unflatten(0, {w.size(0), -1}), w, x.size(1));
}

Tensor pulled_back(const LinearShape& shape, const Design& x, const Tensor& slopes) {
  const Tensor matrix = x.combine_rows(slopes.reshape({-1, x.matrix().size(0)}));
  return with_intercept(
      shape, slopes.dim() == 2 ? matrix : matrix.unflatten(0, {slopes.size(0), -1}), slopes);
}

Tensor group_logits(const LinearShape& shape, const Tensor& x, const Tensor& w) {
  if (!x.is_sparse_csr()) {
    return plus_intercept(shape, matrix_in(shape, w, x.size(2)).bmm(x.mT()), w, x.size(2));
  }
  const std::int64_t features = x.size(1) / w.size(0);
  const Tensor z = times_rows(matrix_in(shape, w, features).transpose(0, 1).flatten(1), x);
  return plus_intercept(shape, z.unflatten(1, {w.size(0), -1}).transpose(0, 1), w, features);
}

Tensor group_pulled_back(const LinearShape& shape, const Design& x, const Tensor& slopes) {
  if (!x.matrix().is_sparse_csr()) {
    return with_intercept(shape, slopes.bmm(x.matrix()), slopes);
  }
  const Tensor matrix = x.combine_rows(slopes.transpose(0, 1).flatten(1));
  return with_intercept(shape, matrix.unflatten(1, {slopes.size(0), -1}).transpose(0, 1), slopes);
}

}  // namespace dingo::tensor
