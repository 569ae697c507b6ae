#include "dingo/derivatives/tensor/logits.h"

#include <ATen/ATen.h>

#include <cstdint>
#include <utility>

namespace dingo::tensor {
namespace {

#include "dingo/derivatives/closed_form-inl.h"

using Tensor = at::Tensor;

/// All the outputs as one part.
struct Columns {
  static constexpr std::int64_t parts() { return 1; }
  static Tensor sum_of(const Tensor& a) { return a.size(-2) == 1 ? a : a.sum(-2, true); }
};

class LossColumns : public Columns {
 public:
  LossColumns(Tensor z, Tensor y, bool derivatives)
      : z_(std::move(z)), y_(std::move(y)), derivatives_(derivatives) {}

  Tensor logit(std::int64_t /*part*/) const { return z_; }
  Tensor target(std::int64_t /*part*/) const { return y_.to(at::kDouble); }
  Tensor if_label(std::int64_t /*part*/, const Tensor& a) {
    if (!is_label_.defined()) {
      is_label_ = at::arange(z_.size(-2), y_.options()).unsqueeze(1).eq(y_);
    }
    return at::where(is_label_, a, 0.0);
  }

  bool differentiates() const { return derivatives_; }
  Tensor slope(std::int64_t /*part*/) const { return terms.slope; }
  void set_slope(std::int64_t /*part*/, const Tensor& a) { terms.slope = a; }
  void set_curvature(std::int64_t /*part*/, const Tensor& a) { terms.curvature = a.expand_as(z_); }

  Tensor number(double a) const { return at::scalar_tensor(a, z_.options()); }
  static Tensor max_of(const Tensor& a) { return a.amax(-2, true); }
  static Tensor max(const Tensor& a, const Tensor& b) { return at::maximum(a, b); }
  static Tensor abs(const Tensor& a) { return a.abs(); }
  static Tensor decay(const Tensor& a) { return a.exp(); }
  static Tensor log(const Tensor& a) { return a.log(); }
  static Tensor log1p(const Tensor& a) { return a.log1p(); }
  static Tensor if_negative(const Tensor& z, const Tensor& a, const Tensor& b) {
    return at::where(z.lt(0), a, b);
  }

  LogitTerms terms;

 private:
  Tensor z_;
  Tensor y_;
  bool derivatives_;
  Tensor is_label_;
};

struct ProductColumns : Columns {
  Tensor curvature(std::int64_t /*part*/) const { return d; }
  Tensor get(std::int64_t /*part*/) const { return u; }
  void set(std::int64_t /*part*/, const Tensor& a) { u = a; }

  Tensor d;
  Tensor u;
};

Tensor matrix_in(const LinearForm& form, const Tensor& w, std::int64_t features) {
  return w.narrow(-1, 0, form.outputs * features).unflatten(-1, {form.outputs, features});
}

Tensor plus_intercept(const LinearForm& form, const Tensor& z, const Tensor& w,
                      std::int64_t features) {
  return form.intercept ? z.add_(w.narrow(-1, form.outputs * features, form.outputs).unsqueeze(-1))
                        : z;
}

Tensor with_intercept(const LinearForm& form, const Tensor& matrix, const Tensor& slopes) {
  const Tensor flat = matrix.flatten(-2);
  return form.intercept ? at::cat({flat, slopes.sum(-1)}, -1) : flat;
}

/// matrix X^T
Tensor times_rows(const Tensor& matrix, const Tensor& x) {
  return x.is_sparse_csr() ? x.mm(matrix.t().contiguous()).t().contiguous() : matrix.mm(x.t());
}

}  // namespace

Tensor logits(const LinearForm& form, const Tensor& x, const Tensor& w) {
  const Tensor z = times_rows(matrix_in(form, w, x.size(1)).reshape({-1, x.size(1)}), x);
  return plus_intercept(form, w.dim() == 1 ? z : z.unflatten(0, {w.size(0), -1}), w, x.size(1));
}

Tensor pulled_back(const LinearForm& form, const Tensor& x, const Tensor& slopes) {
  const Tensor matrix = slopes.reshape({-1, x.size(0)}).mm(x);
  return with_intercept(
      form, slopes.dim() == 2 ? matrix : matrix.unflatten(0, {slopes.size(0), -1}), slopes);
}

Tensor group_logits(const LinearForm& form, const Tensor& x, const Tensor& w) {
  if (!x.is_sparse_csr()) {
    return plus_intercept(form, matrix_in(form, w, x.size(2)).bmm(x.mT()), w, x.size(2));
  }
  const std::int64_t features = x.size(1) / w.size(0);
  const Tensor z = times_rows(matrix_in(form, w, features).transpose(0, 1).flatten(1), x);
  return plus_intercept(form, z.unflatten(1, {w.size(0), -1}).transpose(0, 1), w, features);
}

Tensor group_pulled_back(const LinearForm& form, const Tensor& x, const Tensor& slopes) {
  if (!x.is_sparse_csr()) {
    return with_intercept(form, slopes.bmm(x), slopes);
  }
  const Tensor matrix = slopes.transpose(0, 1).flatten(1).mm(x);
  return with_intercept(form, matrix.unflatten(1, {slopes.size(0), -1}).transpose(0, 1), slopes);
}

LogitTerms logit_terms(const LinearForm& form, const Tensor& z, const Tensor& y, bool derivatives) {
  LossColumns columns(z, y, derivatives);
  columns.terms.losses = row_losses(columns, form);
  return std::move(columns.terms);
}

Tensor curved(const LinearForm& form, const Tensor& curvature, const Tensor& u) {
  ProductColumns columns{{}, curvature, u};
  apply_curvature(columns, form);
  return columns.u;
}

}  // namespace dingo::tensor
