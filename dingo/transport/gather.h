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
std::vector<std::vector<double>> gather_numbers(Transport& transport,
                                                const std::vector<double>& mine);

/// What `work` throws, or null.
std::exception_ptr failure_of(const std::function<void()>& work);
/// An exception as text that can travel, and the exception that another rank makes of that.
std::string cause_on_rank(int rank, const std::exception_ptr& failure);
std::exception_ptr failure_with(const std::string& cause);

/// Runs `work`, which must not communicate, on every rank. If it fails on any, each throws its own
/// exception, or else one that names a rank that failed and its cause.
void on_all_ranks(Transport& transport, const std::function<void()>& work);

}  // namespace dingo
