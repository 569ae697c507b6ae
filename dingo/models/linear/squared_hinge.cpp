#include <ATen/ATen.h>

#include "dingo/models/linear.h"
#include "dingo/models/losses.h"

namespace dingo {
namespace {

/// max(0, 1 - s z)^2, where s is 1 for the larger label and -1 for the other. With more than two
/// classes, each has a logit that sets it against the rest.
class SquaredHinge final : public LinearModel {
 public:
  static constexpr bool gives_way = true;

  SquaredHinge(const DataShape& shape, const Options& options)
      : LinearModel(shape, shape.classes > 2 ? shape.classes : 1, options) {
    require_classes(shape, "squared-hinge");
  }

  at::Tensor loss(const at::Tensor& z, const at::Tensor& y) override {
    const at::Tensor classes = at::arange(z.size(1), y.options()) + (z.size(1) == 1 ? 1 : 0);
    const at::Tensor s = 2 * y.unsqueeze(1).eq(classes).to(at::kDouble) - 1;
    return (1 - s * z).relu().square().sum(1);
  }
  LossTraits loss_traits() const override { return {.convex = true, .likelihood = false}; }
};

}  // namespace

DINGO_REGISTER_MODEL(SquaredHinge, "squared-hinge", "a linear support vector machine");

}  // namespace dingo
