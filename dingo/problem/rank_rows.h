#pragma once

#include <memory>

#include "dingo/problem/problem.h"

namespace dingo {

/// As `problem_around`, where `data` holds only this rank's rows, which its workers share. The
/// model must not take classes, since a rank may lack some. A rank without rows is `vacant`, and
/// passes a placeholder for each of its workers, which gets the weight 0. Collective.
Problem problem_of_rank_rows(const at::Tensor& x, const Dataset& data,
                             const ModelRegistry::Factory& make_model,
                             const ProblemOptions& options, std::shared_ptr<Transport> transport,
                             bool vacant);

}  // namespace dingo
