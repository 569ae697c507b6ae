#pragma once

#include <memory>

#include "dingo/derivatives/backend.h"
#include "dingo/problem/problem.h"

namespace dingo {

/// The back end that the problem's `derivative_path` names, on the given rows.
std::unique_ptr<Backend> backend_of(const Problem& problem, const Shards& shards);
/// That of a problem of terms. It takes those that are sums of squares for 0 unless `squares` is
/// true.
std::unique_ptr<Backend> terms_backend(const Problem& problem, const Shards& table, bool squares);
/// `backend_of` on a float32 copy of the rows, for a problem with a closed form.
std::unique_ptr<Backend> float32_backend_of(const Problem& problem, Shards shards);

}  // namespace dingo
