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
/// That of its model alone. For a closed form, `dtype` may be another than the problem's, and the
/// back end then works on a copy of the rows.
std::unique_ptr<Backend> model_backend(const Problem& problem, Shards shards, at::ScalarType dtype);

/// Throws InputError, with the size, unless this rank has room to form and factor the Hessian.
void require_room_for_hessian(const Problem& problem);

/// The bytes that both the host and the device have. They are not looked up if few are `wanted`.
double free_memory(const Problem& problem, double wanted);

}  // namespace dingo
