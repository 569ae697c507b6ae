#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <functional>
#include <string>

#include "dingo/inspect/determinism.h"
#include "dingo/inspect/inspect.h"
#include "dingo/models/model.h"

// The trials behind `inspect`.

namespace dingo {

/// The name of the check that a loss is a mean over rows.
inline constexpr const char* independence_check = "independent rows";

/// About `checked_rows` rows in the order of their targets, with one of every class, or else with
/// the least and the greatest target. They are dense and in their natural shape.
RowBlock telling_rows(const Shards& shards, at::ScalarType dtype);

/// Rows in their natural shape, as one worker holds them.
Shards as_shard(const at::Tensor& x, const at::Tensor& targets);

/// The first `count` rows, which start again if there are too few.
at::Tensor cycled_rows(const at::Tensor& all, std::int64_t count);

/// A point near the start, within the bounds, at which no weight is special.
at::Tensor beside_start(const Subject& subject);

/// The model's mean loss and its gradient. It gets copies of `w` and of the targets.
Evaluation mean_loss_at(Model& model, const at::Tensor& x, const at::Tensor& targets,
                        const at::Tensor& w);

/// The larger of the relative gaps in value and in gradient. The gradient's counts squared, because
/// in float32 a rounding error can move a ReLU across its kink. Gradients below `floor` are too
/// small to compare.
double evaluation_gap(const Evaluation& a, const Evaluation& b, double floor = 0);

/// Whether the loss, which is `whole` on all of these rows, is a mean over them; and if not, why.
CheckResult check_independence(Model& model, const at::Tensor& x, const at::Tensor& targets,
                               const at::Tensor& w, const Evaluation& whole, double epsilon);

/// Whether the loss is a mean over these rows. Throws InputError for the other faults that
/// `check_determinism` finds, and for rows that are coupled by mistake.
Fact<bool> try_model(Model& model, const at::Tensor& x, const at::Tensor& targets);

/// Empty unless the parameters are a matrix for so many features, and perhaps intercepts.
std::optional<LinearShape> linear_shape_of(const std::vector<at::Tensor>& parameters,
                                           std::int64_t features);

/// Null unless the model's weights and rows enter only through the logits X W' + b, and its loss is
/// a function of its output and the targets that can be differentiated twice. With a `release`, as
/// LinearHead has it, `loss` and `forward` need only give the values and the gradient of
/// `batch_loss`.
std::shared_ptr<const LinearHead> find_linear_head(Model& model, const RowBlock& rows,
                                                   const std::function<void()>& release = nullptr);

std::vector<Layer> find_layers(const Subject& subject);
/// A rank may have no rows, or rows that reach only some layers. Collective.
std::vector<Layer> layers_of_all_ranks(const std::vector<Layer>& own, Transport& ranks);

/// Fills in the facts about the derivatives, by finite differences along one direction.
void test_derivatives(const Subject& subject, LossFacts& facts);
/// The checks of `check_derivatives` for one subject. A closed form is checked on the `tuned` path,
/// or else on the tensor path.
std::vector<CheckResult> check_subject(const Subject& subject, bool quick, bool tuned = false);

/// Central differences at `w`, along `direction`.
struct Differences {
  using Function = std::function<at::Tensor(const at::Tensor&)>;

  const Model* model;
  at::Tensor w;
  at::Tensor direction;
  bool coarse;  ///< The model works in float32.
  bool quick;   ///< One direction that passes is enough, and the steps are tiny.

  /// Compares `derivative` with those of `function`, moving one parameter at a time so that a small
  /// one cannot hide behind a large one.
  CheckResult compare(const std::string& name, const Function& function, const Function& derivative,
                      const std::string& advice) const;
};

}  // namespace dingo
