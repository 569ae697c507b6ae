#pragma once

#include <ATen/core/Tensor.h>

#include <vector>

#include "dingo/run/errors/evidence.h"

// The objective's curvature H, which is J'J for squares. Results are float64, on the host.

namespace dingo {

/// One term's residuals r over all ranks, without the term's factor.
struct TermSquares {
  std::size_t term = 0;
  at::Tensor triangle;  ///< R, with R'R = J'J.
  double sum = 0;       ///< |r|^2.
  double count = 0;     ///< Of those that have weight.
  double constant = 0;  ///< What the loss has besides.
};

/// For each term of the data. Collective.
std::vector<TermSquares> squares_at(const at::Tensor& w, const Problem& problem,
                                    const Evidence& evidence);

/// W, with W W' = H^-1 within the free weights, and rows of zeros for the others.
struct InverseRoot {
  at::Tensor matrix = {};    ///< Undefined if rounding could have made H singular.
  at::Tensor diagonal = {};  ///< Of H.
};

/// For H = F'F, which is never formed. `free` is 1 or 0 for each weight.
InverseRoot root_from_factor(const at::Tensor& f, const at::Tensor& free, double epsilon);
InverseRoot root_from_matrix(const at::Tensor& h, const at::Tensor& free, double epsilon);

}  // namespace dingo
