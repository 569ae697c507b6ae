#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>

#include "dingo/models/linear_form.h"

// A linear model's loss enters its derivatives only through each row's slope and curvature by the
// logits z = X W' + b: the gradient is X' slope, and a Hessian product is X' (curvature (X v)).
// Logits, and all that is shaped like them, are outputs x rows or workers x outputs x rows.

namespace dingo {

/// Each row's second derivative by its logits.
struct Curvature {
  enum class Kind : std::uint8_t {
    diagonal,  ///< `planes` holds it, shaped like the logits.
    softmax,   ///< diag(p) - p p', where `planes` holds p.
    blocks,    ///< `planes` is ... x outputs x outputs x rows.
    graph,     ///< The blocks would not fit, so `graph` applies them.
  };

  Kind kind = Kind::diagonal;
  at::Tensor planes = {};
  std::function<at::Tensor(const at::Tensor&)> graph = nullptr;

  /// A new tensor in the type of `u`, which must be that of `planes`.
  at::Tensor times(const at::Tensor& u) const;
  /// `times`, and then times the rows' weights, in few operations.
  std::function<at::Tensor(const at::Tensor&)> weighted(const at::Tensor& weights) const;
  Curvature to(at::ScalarType dtype) const;
};

/// How many derivatives are wanted.
enum class Order : std::uint8_t { value, slope, curvature };

struct LogitTerms {
  /// ... x 1 x rows, in float64. A loss that gives only the mean of all its rows gives a scalar.
  at::Tensor losses;
  at::Tensor slope = {};
  Curvature curvature = {};

  /// The sum over `rows` rows, each times its weight if there are weights.
  at::Tensor sum(std::int64_t rows, const at::Tensor& weights) const;
};

class RowLoss {
 public:
  RowLoss(LinearShape shape, std::optional<LinearForm> form) : shape(shape), form(form) {}
  virtual ~RowLoss() = default;

  /// The first dimension of `targets` runs over all the rows of `z`, worker by worker. It may be
  /// called from several threads at once.
  virtual LogitTerms terms(const at::Tensor& z, const at::Tensor& targets, Order order) const = 0;
  /// About how many numbers a row's curvature takes.
  virtual std::int64_t curvature_size() const { return shape.outputs; }

  /// How many rows the logits classify correctly, as an int64 scalar; undefined if they do not
  /// classify.
  virtual at::Tensor count_correct(const at::Tensor& z, const at::Tensor& targets) const = 0;

  const LinearShape shape;
  /// With a closed form, the tuned path evaluates the loss within its pass over the rows.
  const std::optional<LinearForm> form;
};

/// A closed form as tensor operations. It works in float64, so that a line search near the optimum
/// compares values and not their rounding errors.
std::shared_ptr<const RowLoss> closed_loss(const LinearForm& form);

}  // namespace dingo
