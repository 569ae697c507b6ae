#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <functional>
#include <string>

#include "dingo/core/error.h"
#include "dingo/derivatives/chunks/block_loss.h"
#include "dingo/derivatives/determinism.h"

// A model is tried only on the user's own rows, and at the user's own weights.

namespace dingo {

/// The name of the check that a loss is a mean over rows.
inline constexpr const char* independence_check = "independent rows";

/// A loss that is no mean over rows was to be shared among workers.
class CoupledLoss : public InputError {
 public:
  using InputError::InputError;
};

/// About `checked_rows` rows in the order of their targets, with one of every class, or else with
/// the least and the greatest target. They are dense and in their natural shape.
RowBlock telling_rows(const Shards& shards, at::ScalarType dtype);

/// The first `count` rows, which start again if there are too few.
at::Tensor cycled_rows(const at::Tensor& all, std::int64_t count);

/// The model's mean loss and its gradient. It gets copies of `w` and of the targets.
Evaluation mean_loss_at(Model& model, const at::Tensor& x, const at::Tensor& targets,
                        const at::Tensor& w);

/// The larger of the relative gaps in value and in gradient. The gradient's counts squared, because
/// in float32 a rounding error can move a ReLU across its kink.
double evaluation_gap(const Evaluation& a, const Evaluation& b);

/// Whether `body` sets every row of something trained against every row of something that is not.
bool broadcasts_rows(const std::function<void()>& body, std::int64_t rows);

/// Whether the loss, which is `whole` on all of these rows, is a mean over them; and if not, why.
CheckResult check_independence(Model& model, const at::Tensor& x, const at::Tensor& targets,
                               const at::Tensor& w, const Evaluation& whole, double epsilon);

/// As `require_deterministic`, on all these rows. But if the only fault is that they are coupled,
/// and not by mistake, it is returned; otherwise nothing is.
std::string try_model(Model& model, const at::Tensor& x, const at::Tensor& targets);

}  // namespace dingo
