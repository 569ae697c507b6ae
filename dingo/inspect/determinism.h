#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "dingo/derivatives/derivatives.h"

// Whether a model is one fixed function of its weights, and what `check_derivatives` shares with
// it.

namespace dingo {

constexpr std::int64_t checked_rows = 16;

struct CheckResult {
  std::string name;
  bool passed = false;
  double error = 0;  ///< Relative; NaN if it could not be measured.
  double tolerance = 0;
  std::string explanation;  ///< The likely cause of a failure; empty if the check passed.
};

/// Passes if `error` is within the tolerance, which NaN is not.
CheckResult judged(std::string name, double error, double tolerance, std::string explanation);

/// |a - b| / (max(|a|, |b|) + floor), and 0 if they are equal.
double relative_gap(const at::Tensor& a, const at::Tensor& b, double floor = 0);

/// Autograd on the mean loss of a few rows in their natural shape. `model` must outlive it.
std::unique_ptr<Derivatives> sample_derivatives(Model& model, const at::Tensor& x,
                                                const at::Tensor& targets);

/// A point near `w` with a similar loss. Checks are made there because a start such as w = 0 hides
/// most mistakes, and may lie exactly on a kink.
at::Tensor generic_point(Derivatives& derivatives, const at::Tensor& w);

/// Whether the loss at `w` is a fixed function that leaves its input and weights alone and is a sum
/// over rows. `epsilon` is the precision that the model computes in.
std::vector<CheckResult> check_determinism(Model& model, const at::Tensor& x,
                                           const at::Tensor& targets, const at::Tensor& w,
                                           double epsilon);

/// The machine epsilon of the coarser of `x` and the model's loss.
double working_epsilon(Model& model, const at::Tensor& x, const at::Tensor& targets);

/// Throws InputError, with the reason, if the prepared model cannot take these rows, is random,
/// changes its input, or lets one row's loss depend on the others. `x` holds rows in their natural
/// shape and the model's type; only the first few are used.
void require_deterministic(Model& model, const at::Tensor& x, const at::Tensor& targets);

}  // namespace dingo
