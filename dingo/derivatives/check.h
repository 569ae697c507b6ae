#pragma once

#include <ATen/core/Tensor.h>

#include <string>
#include <vector>

namespace dingo {

class Model;
struct Problem;

struct CheckResult {
  std::string name;
  bool passed = false;
  double error = 0;  ///< Relative; NaN if it could not be measured.
  double tolerance = 0;
  std::string explanation;  ///< The likely cause of a failure; empty if the check passed.
};

/// Tests the derivatives on a sample of this process's rows, in float64 if it can, and leaves the
/// model as it was. Checks that an earlier failure makes meaningless are left out.
std::vector<CheckResult> check_derivatives(const Problem& problem);

/// Throws InputError, with the reason, if the prepared model cannot take these rows, is random,
/// changes its input, or lets one row's loss depend on the others. `x` holds rows in their natural
/// shape and the model's type; only the first few are used.
void require_deterministic(Model& model, const at::Tensor& x, const at::Tensor& targets);

}  // namespace dingo
