#pragma once

#include <exception>
#include <functional>
#include <string>
#include <vector>

#include "dingo/transport/transport.h"

namespace dingo {

/// Replaces each rank's `part` with the sum of them all.
void sum_over_ranks(Transport& transport, const at::Tensor& part);

/// Every rank's text, on every rank. No rank returns before all have called.
std::vector<std::string> gather_texts(Transport& transport, const std::string& mine);

/// Runs `work`, which must not communicate, on every rank. Null if it succeeded on all. Otherwise
/// this rank's own exception, or else one that names a rank that failed and its cause.
std::exception_ptr failure_among(Transport& transport, const std::function<void()>& work);
/// The same, but throws it.
void on_all_ranks(Transport& transport, const std::function<void()>& work);

}  // namespace dingo
