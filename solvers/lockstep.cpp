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

at::Tensor ManySystems::mix(const Factor& a, const at::Tensor& x, const Factor& b,
                            const at::Tensor& y) {
  if (!b.column.defined() && b.common == 1) {
    return a.column.defined() ? y.addcmul(x, a.column) : y.add(x, a.common);
  }
  at::Tensor sum = a.column.defined() ? x * a.column : x * a.common;
  if (b.column.defined()) {
    return sum.addcmul_(y, b.column);
  }
  return b.common == 0 ? sum : sum.add_(y, b.common);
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
  const at::Tensor wide = rows(x).to(at::kDouble);
  return (wide * (x.tensor == y.tensor ? wide : rows(y))).sum(1, /*keepdim=*/true);
}

void ManySystems::qlp_update(const Values<QlpUpdate>& updates, VectorView v, VectorView w_old,
                             VectorView w, VectorView x) {
  std::vector<double> table;
  for (const auto& [far, near, mu] : updates) {
    table.insert(table.end(), {far.c, far.s, -far.c, near.c, near.s, -near.c, mu});
  }
  const std::vector<Factor> f = columns(table);
  const at::Tensor settled = mix(f[0], rows(w_old), f[1], rows(v));
  const at::Tensor rest = mix(f[1], rows(w_old), f[2], rows(v));
  assign(x, mix(f[6], settled, factor(1), rows(x)));
  assign(w_old, mix(f[3], rows(w), f[4], rest));
  assign(w, mix(f[4], rows(w), f[5], rest));
}

void ManySystems::lsmr_update(const Values<LsmrUpdate>& updates, VectorView v, VectorView h,
                              VectorView h_bar, VectorView x) {
  std::vector<double> table;
  for (const LsmrUpdate& update : updates) {
    table.insert(table.end(), {update.h_bar, update.x, update.h});
  }
  const std::vector<Factor> f = columns(table);
  assign(h_bar, mix(f[0], rows(h_bar), factor(1), rows(h)));
  assign(x, mix(f[1], rows(h_bar), factor(1), rows(x)));
  assign(h, mix(f[2], rows(h), factor(1), rows(v)));
}

void ManySystems::copy_to_host(at::TensorList scalars, std::span<Values<double>> values) {
  const at::Tensor host = at::cat(scalars).cpu();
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
