#include <ATen/ATen.h>

#include <cstdint>
#include <utility>

#include "dingo/derivatives/row_loss.h"

namespace dingo {
namespace {

#include "dingo/derivatives/closed_form-inl.h"

using Tensor = at::Tensor;

/// All the outputs as one part.
class LossColumns {
 public:
  LossColumns(Tensor z, Tensor y, bool derivatives)
      : z_(std::move(z)), y_(std::move(y)), derivatives_(derivatives) {}

  static constexpr std::int64_t parts() { return 1; }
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
  void set_curvature(std::int64_t /*part*/, const Tensor& a) {
    terms.curvature.planes = a.expand_as(z_);
  }

  Tensor number(double a) const { return at::scalar_tensor(a, z_.options()); }
  static Tensor sum_of(const Tensor& a) { return a.size(-2) == 1 ? a : a.sum(-2, true); }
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

class ClosedLoss final : public RowLoss {
 public:
  explicit ClosedLoss(const LinearForm& form) : RowLoss(form.shape(), form), form_(form) {}

  // Several points may share one copy of the targets.
  LogitTerms terms(const Tensor& z, const Tensor& targets, Order order) const override {
    const Tensor y = targets.reshape({-1, z.size(-1), targets.numel() / targets.size(0)}).mT();
    LossColumns columns(z.to(at::kDouble), z.dim() == 2 ? y[0] : y, order != Order::value);
    columns.terms.losses = row_losses(columns, form_);
    columns.terms.curvature.kind =
        form_.couples_outputs() ? Curvature::Kind::softmax : Curvature::Kind::diagonal;
    return std::move(columns.terms);
  }

  Tensor count_correct(const Tensor& z, const Tensor& targets) const override {
    if (!form_.couples_outputs() && form_.loss != LinearForm::Loss::logistic) {
      return {};
    }
    const bool pinned = form_.loss == LinearForm::Loss::pinned;
    const Tensor classes =
        form_.couples_outputs()
            ? std::get<1>((pinned ? at::constant_pad_nd(z, {0, 0, 0, 1}) : z).max(0))
            : z[0].gt(0);
    return classes.eq(targets.flatten()).sum();
  }

 private:
  LinearForm form_;
};

}  // namespace

std::shared_ptr<const RowLoss> closed_loss(const LinearForm& form) {
  return std::make_shared<ClosedLoss>(form);
}

}  // namespace dingo
