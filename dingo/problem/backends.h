#pragma once

#include <memory>

#include "dingo/derivatives/backend.h"
#include "dingo/problem/problem.h"

namespace dingo {

/// The back end that the problem's `derivative_path` names, on the given rows.
std::unique_ptr<Backend> backend_of(const Problem& problem, const Shards& shards);
/// The same on a float32 copy of the rows, for a problem with a closed form.
std::unique_ptr<Backend> float32_backend_of(const Problem& problem, Shards shards);

}  // namespace dingo
