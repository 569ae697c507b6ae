#include "dingo/solvers/lockstep.h"

#include <ATen/ATen.h>

#include "dingo/solvers/upload.h"

namespace dingo::batch {

ManySystems::ManySystems(const at::Tensor& like, std::int64_t systems, Workspace& workspace)
    : Lockstep(systems), systems_(systems), options_(like.options()), workspace_(&workspace) {}

at::Tensor ManySystems::rows(VectorView x) const {
  const at::Tensor& tensor = *x.tensor;
  const at::Tensor plain = tensor.requires_grad() ? tensor.detach() : tensor;
  return plain.dim() == 2 && plain.size(0) == systems_ ? plain
                                                       : plain.view({systems_, plain.numel()});
}

std::vector<ManySystems::Factor> ManySystems::columns(std::span<const double> table) const {
  std::vector<Factor> factors;
  for (const at::Tensor& column : upload(table, options_).view({systems_, -1, 1}).unbind(1)) {
    factors.push_back({column});
  }
  return factors;
}

void ManySystems::mix(const Factor& a, const at::Tensor& x, const Factor& b, VectorView y) {
  const at::Tensor old = rows(y);
  const auto is = [](const Factor& factor, double value) {
    return !factor.column.defined() && factor.common == value;
  };
  at::Tensor out = all() ? old : at::empty_like(old);
  if (is(b, 1)) {
    a.column.defined() ? at::addcmul_out(out, old, x, a.column)
                       : at::add_out(out, old, x, a.common);
  } else if (is(b, 0)) {
    a.column.defined() ? at::mul_out(out, x, a.column) : at::mul_out(out, x, a.common);
  } else if (is(a, 1) && b.column.defined()) {
    at::addcmul_out(out, x, old, b.column);
  } else {
    const at::Tensor first = a.column.defined() ? x * a.column : x * a.common;
    b.column.defined() ? at::addcmul_out(out, first, old, b.column)
                       : at::add_out(out, first, old, b.common);
  }
  if (!all()) {
    assign(y, out);
  }
}

// A choice and not a product with the mask, since a stopped system's rows may hold NaN.
void ManySystems::assign(VectorView y, const at::Tensor& value) {
  at::Tensor target = rows(y);
  if (all()) {
    target.copy_(value);
    return;
  }
  if (take_change()) {
    const std::vector<double> flags(running().begin(), running().end());
    mask_ = upload(flags, options_.dtype(at::kBool)).unsqueeze(1);
  }
  at::where_out(target, mask_, value, target);
}

void ManySystems::set_zero(VectorView x) {
  assign(x, at::zeros({1, 1}, options_));
}

at::Tensor ManySystems::dot(VectorView x, VectorView y) const {
  if (x.tensor == y.tensor) {
    return at::linalg_vector_norm(rows(x), 2, {1}, /*keepdim=*/true, at::kDouble).square_();
  }
  return (rows(x).to(at::kDouble) * rows(y)).sum(1, /*keepdim=*/true);
}

// One of the vectors has length 1, so the type of the weights has the range for their product.
at::Tensor ManySystems::subtract_dot(const Scalars& a, VectorView x, VectorView y,
                                     VectorView z) const {
  const at::Tensor rest = rows(y).addcmul_(rows(x), factor(a).column, -1);
  return rest.is_cpu() ? (rest * rows(z)).sum(1, true)
                       : rest.unsqueeze(1).bmm(rows(z).unsqueeze(2)).squeeze(2);
}

at::Tensor ManySystems::subtract_norm(const Scalars& a, VectorView x, VectorView y) const {
  return at::linalg_vector_norm(rows(y).addcmul_(rows(x), factor(a).column, -1), 2, {1}, true,
                                at::kDouble);
}

at::Tensor ManySystems::next_unit(VectorView x, const Scalars& a, VectorView y) const {
  at::Tensor next = rows(y);
  at::Tensor length = at::linalg_vector_norm(
      at::addcmul_out(next, rows(x), next, factor(a).column, -1), 2, {1}, true, at::kDouble);
  divide(y, length.clamp_min(1e-37));
  return length;
}

void ManySystems::divide(VectorView y, const Scalars& a) const {
  rows(y).div_(factor(a).column);
}

// One batched product forms the change in x and the two new vectors.
void ManySystems::qlp_update(const Values<QlpUpdate>& updates, VectorView v, VectorView w_old,
                             VectorView w, VectorView x) {
  std::vector<double> table;
  for (const auto& [far, near, mu] : updates) {
    table.insert(table.end(), {mu * far.c, mu * far.s, 0, near.s * far.s, -near.s * far.c, near.c,
                               -near.c * far.s, near.c * far.c, near.s});
  }
  const at::Tensor mixed = upload(table, options_)
                               .view({systems_, 3, 3})
                               .bmm(at::stack({rows(w_old), rows(v), rows(w)}, 1));
  mix(factor(1), mixed.select(1, 0), factor(1), x);
  assign(w_old, mixed.select(1, 1));
  assign(w, mixed.select(1, 2));
}

void ManySystems::lsmr_update(const Values<LsmrUpdate>& updates, VectorView v, VectorView h,
                              VectorView h_bar, VectorView x) {
  std::vector<double> table;
  for (const LsmrUpdate& update : updates) {
    table.insert(table.end(), {update.h_bar, update.x, update.h});
  }
  const std::vector<Factor> f = columns(table);
  mix(factor(1), rows(h), f[0], h_bar);
  mix(f[1], rows(h_bar), factor(1), x);
  mix(factor(1), rows(v), f[2], h);
}

void ManySystems::copy_to_host(at::TensorList scalars, std::span<Values<double>> values) {
  const at::Tensor host = at::cat(scalars).cpu().to(at::kDouble);
  const double* next = host.const_data_ptr<double>();
  for (Values<double>& each : values) {
    each.assign(next, next + systems_);
    next += systems_;
  }
  workspace_->count_synchronisation();
}

std::int64_t systems_in(const at::Tensor& b) {
  TORCH_CHECK(b.dim() == 2 && b.size(0) > 0,
              "expected a matrix with a row for each system, not the shape ", b.sizes());
  return b.size(0);
}

Numbers dot(const at::Tensor& x, const at::Tensor& y) {
  check_alike(x, y);
  if (systems_in(x) == 1 && x.is_cpu()) {
    return {CpuPrimitives(x).dot(VectorView(x), VectorView(y))};
  }
  Workspace unused;
  ManySystems ops(x, x.size(0), unused);
  const auto [products] = ops.fetch(ops.dot(VectorView(x), VectorView(y)));
  return Numbers(products.begin(), products.end());
}

void axpby(const Numbers& a, const at::Tensor& x, double b, const at::Tensor& y) {
  check_alike(x, y);
  TORCH_CHECK(std::ssize(a) == systems_in(x), "expected a number for each of ", x.size(0),
              " systems, not ", a.size());
  if (a.size() == 1 && x.is_cpu()) {
    CpuPrimitives(x).axpby(a[0], VectorView(x), b, VectorView(y));
    return;
  }
  Workspace unused;
  ManySystems(x, x.size(0), unused)
      .axpby(std::span<const double>(a.data(), a.size()), VectorView(x), b, VectorView(y));
}

}  // namespace dingo::batch
