#pragma once

#include <ATen/core/Tensor.h>

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "dingo/core/layer.h"
#include "dingo/derivatives/autograd/linear_head.h"
#include "dingo/derivatives/chunks/block_loss.h"
#include "dingo/models/model.h"
#include "dingo/models/training.h"
#include "dingo/transport/transport.h"

// All that is learnt about a loss by trying it. It is tried only on the user's own rows, and at or
// very near the user's own weights. A new finding is a field of LossFacts, which `on_this_rank`
// fills and `verdicts` lists. A method reads it from `summands_of(problem)`.

namespace dingo {

class SteppedLoss;

/// A prepared model, its first iterate, and a few rows to try it on.
struct Subject {
  std::shared_ptr<Model> model;
  at::Tensor start;
  RowBlock rows = {};  ///< Dense and in their natural shape. Undefined if this rank has none.
  double mass = 0;     ///< The rows that this rank has in all.
  std::optional<LinearForm> form = std::nullopt;  ///< If the model declares that its loss is one.
  /// The nearest point that keeps a margin within the bounds; null if there are none.
  std::function<at::Tensor(const at::Tensor& w, const at::Tensor& margin)> project = nullptr;
  bool coupled =
      false;  ///< Whether its rows are known to be, so that no check holds it against it.

  // For a term that is a function:
  double rows_in_each = 1;  ///< Of the tried rows, which may stand for batches.
  std::function<std::int64_t()> residuals = nullptr;  ///< Counts them, if it declares squares.
  /// The term as a linear model of one of its tensors, which it may or may not be.
  std::shared_ptr<const Subject> as_linear = nullptr;
  std::function<void()> release = nullptr;  ///< Of that model, as in LinearHead.
};

template <typename Value>
struct Fact {
  std::optional<Value> value = std::nullopt;  ///< Empty if it is unknown.
  std::string how = "not tried";  ///< How it was found, or why not. For a fault, its likely cause.
};

struct LossFacts {
  Fact<bool> mean_over_rows;
  Fact<bool> linear;
  std::shared_ptr<const LinearHead> head;  ///< If it is linear, and has no closed form.
  Fact<double> residuals_per_row;          ///< 0 if it is no sum of squares.
  Fact<bool> twice_differentiable;         ///< By LibTorch. A kink, as in |x|, is not noticed.
  Fact<bool> right_derivatives;
  Fact<bool> same_in_training;      ///< False if it has dropout or a batch normalisation.
  Fact<std::vector<Layer>> layers;  ///< In the order of their last use.

  /// How the loss couples its rows; empty unless it is known to.
  std::string coupling() const { return mean_over_rows.value == false ? mean_over_rows.how : ""; }
  /// For each fact its name, its value and how that was found.
  std::vector<std::vector<std::string>> lines() const;
};

/// What the ranks find together. Collective. The derivatives are tested only if `differences` is
/// true. Throws InputError, with the reason, if the model is no fixed function of its weights.
LossFacts inspect(const Subject& subject, Transport& ranks, bool differences);

/// Adds a use of a layer. Where two uses read the same weights as different matrices, as a tied
/// embedding and output layer do, the later one counts.
void add_layer(std::vector<Layer>& layers, Layer layer);
/// For example "2 linear and 1 embedding layers".
std::string layers_in_words(const std::vector<Layer>& layers);

// These findings are costly, and are made only when they are wanted.

/// The loss for workers in step, once it has given the model's own results; or else why there is
/// none.
Fact<std::shared_ptr<const SteppedLoss>> try_in_step(const Subject& subject);

/// Calls `use` with the model in training mode, and leaves it in the mode `fixed`. Collective.
Training find_training(const std::shared_ptr<Model>& model, const std::function<void()>& use,
                       Transport& ranks);
/// The same with the subject's loss.
Training try_training(const Subject& subject, Transport& ranks);

}  // namespace dingo
