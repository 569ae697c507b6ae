#pragma once

#include <memory>
#include <string>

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

/// Throws InputError unless this rank has room for a matrix of so many bytes, and to factor it. The
/// message begins with `what`, and ends with the `advice`.
void require_room(const Problem& problem, const std::string& what, double bytes,
                  const std::string& advice);
void require_room_for_hessian(const Problem& problem);

}  // namespace dingo
