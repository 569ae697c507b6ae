#include <ATen/ATen.h>
#include <c10/util/ScopeExit.h>

#include <mutex>
#include <utility>

#include "dingo/derivatives/autograd/differentiate.h"
#include "dingo/derivatives/autograd/linear_head.h"
#include "dingo/derivatives/autograd/model_call.h"
#include "dingo/derivatives/derivatives.h"
#include "dingo/derivatives/rounding.h"
#include "dingo/models/model.h"

namespace dingo {
namespace {

using Product = std::function<at::Tensor(const at::Tensor&)>;

/// From ... x outputs x rows to outputs x all the rows.
at::Tensor joined_rows(const at::Tensor& z) {
  return z.dim() == 2 ? z : z.transpose(0, 1).flatten(1);
}

/// The inverse, for any dimensions before the rows, where `z` was the one that was joined.
at::Tensor parted_like(const at::Tensor& joined, at::IntArrayRef z) {
  return z.size() == 2 ? joined : joined.unflatten(-1, {z[0], -1}).movedim(-2, 0);
}

/// The rows' curvature if it is diagonal at this point, and otherwise undefined. No probe could
/// settle that beforehand, since a loss may couple its outputs only at some points or in some rows.
at::Tensor diagonal_of(const Product& product, const at::Tensor& like) {
  const at::Tensor diagonal = product(at::ones_like(like));
  const at::Tensor r = fixed_direction(like.select(1, 0), 0).unsqueeze(1);
  const at::Tensor expected = diagonal * r;
  const at::Tensor gap = (product(r.expand_as(like)) - expected).abs_();
  const double rounding = 64 * rounding_unit(like.scalar_type());
  return gap.gt(expected.abs().amax(0).mul_(rounding)).any().item<bool>() ? at::Tensor() : diagonal;
}

class AutogradRowLoss final : public RowLoss {
 public:
  AutogradRowLoss(std::shared_ptr<Model> model, std::shared_ptr<const LinearHead> head,
                  bool blocks_fit)
      : RowLoss(head->shape, std::nullopt),
        model_(std::move(model)),
        head_(std::move(head)),
        like_(model_->trainable().at(0).options()),
        blocks_fit_(blocks_fit || head_->release) {}

  // Values are float64 if they can be, so that a line search near the optimum compares them and not
  // their rounding errors. A curvature needs no such digits.
  LogitTerms terms(const at::Tensor& z, const at::Tensor& targets, Order order) const override {
    const auto alone = head_->release ? std::unique_lock(lent_) : std::unique_lock<std::mutex>();
    const auto release = c10::make_scope_exit(head_->release ? head_->release : [] {});
    const at::AutoGradMode graph(true);
    const std::int64_t rows = targets.size(0);
    const bool wide = head_->takes_float64 && order != Order::curvature;
    const at::TensorOptions type = wide ? like_.dtype(at::kDouble) : like_;
    const at::Tensor logits = head_->laid_out(joined_rows(z.detach().to(type))).requires_grad_();
    const at::Tensor y = wide && targets.is_floating_point() ? targets.to(type) : targets;
    const at::Tensor loss = locked([&] { return model_->loss(head_->output(logits), y); });
    const at::Tensor sum = sum_over_rows(loss, rows, {});
    const at::Tensor each = loss.detach().to(at::kDouble);
    LogitTerms terms{each.numel() == rows ? parted_like(each.reshape({1, rows}), z.sizes())
                                          : each.reshape({})};
    if (order == Order::value) {
      return terms;
    }
    const at::Tensor slope =
        differentiate({sum}, {at::ones_like(sum)}, {logits},
                      order == Order::slope ? GraphUse::free : GraphUse::extend)[0];
    terms.slope = parted_like(head_->by_output(slope.detach()), z.sizes());
    if (order == Order::curvature) {
      terms.curvature = curvature(logits, slope, z.sizes().vec());
    }
    return terms;
  }

  std::int64_t curvature_size() const override {
    constexpr std::int64_t graph_tensors = 16;
    return shape.outputs * (blocks_fit_ ? shape.outputs : graph_tensors);
  }

  at::Tensor count_correct(const at::Tensor& z, const at::Tensor& targets) const override {
    return locked([&] {
      return count_correct_rows(*model_, head_->output(head_->laid_out(z.to(like_))), targets);
    });
  }

 private:
  /// A model may keep things in its members.
  template <typename Call>
  at::Tensor locked(const Call& call) const {
    const std::scoped_lock lock(mutex_);
    return call();
  }

  // Rows are independent, so one backward pass gives a product for every row.
  Curvature curvature(const at::Tensor& logits, const at::Tensor& slope,
                      const std::vector<std::int64_t>& sizes) const {
    const Product product = [head = head_, logits, slope](const at::Tensor& u) {
      const at::Tensor seed = head->laid_out(u.to(logits.scalar_type()));
      return head->by_output(differentiate({slope}, {seed}, {logits}, GraphUse::keep)[0]);
    };
    const at::Tensor like = head_->by_output(logits.detach());
    const at::Tensor units = at::eye(shape.outputs, like_).unsqueeze(2);
    const auto column = [&](std::int64_t k) { return product(units[k].expand_as(like)); };
    const at::Tensor first = column(0);
    if (shape.outputs == 1 || !first.slice(0, 1).any().item<bool>()) {
      if (const at::Tensor diagonal = shape.outputs == 1 ? first : diagonal_of(product, like);
          diagonal.defined()) {
        return {Curvature::Kind::diagonal, parted_like(diagonal, sizes)};
      }
    }
    if (!blocks_fit_) {
      return {.kind = Curvature::Kind::graph, .graph = [product, sizes](const at::Tensor& u) {
                return parted_like(product(joined_rows(u)), sizes);
              }};
    }
    const at::Tensor blocks = like.new_empty({shape.outputs, shape.outputs, like.size(1)});
    for (std::int64_t k = 0; k < shape.outputs; ++k) {
      blocks[k].copy_(k == 0 ? first : column(k));
    }
    return {Curvature::Kind::blocks, parted_like(blocks, sizes)};
  }

  std::shared_ptr<Model> model_;
  std::shared_ptr<const LinearHead> head_;
  at::TensorOptions like_;
  bool blocks_fit_;
  mutable std::mutex lent_;
  mutable std::mutex mutex_;
};

}  // namespace

std::shared_ptr<const RowLoss> autograd_loss(std::shared_ptr<Model> model,
                                             std::shared_ptr<const LinearHead> head,
                                             bool blocks_fit) {
  return std::make_shared<AutogradRowLoss>(std::move(model), std::move(head), blocks_fit);
}

at::Tensor LinearHead::laid_out(const at::Tensor& z) const {
  return (layout == Layout::by_output ? z
          : layout == Layout::by_row  ? z.t()
                                      : z[0])
      .clone(at::MemoryFormat::Contiguous);
}

at::Tensor LinearHead::by_output(const at::Tensor& logits) const {
  return layout == Layout::by_output ? logits
         : layout == Layout::by_row  ? logits.t()
                                     : logits.unsqueeze(0);
}

at::Tensor LinearHead::output(const at::Tensor& logits) const {
  at::Tensor result = logits.clone();
  for (const auto& step : steps) {
    result = step(result);
  }
  return result;
}

}  // namespace dingo
