#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <string>
#include <vector>

#include "dingo/library/settings.h"
#include "dingo/problem/problem.h"
#include "dingo/run/run.h"

namespace dingo::testing {

/// Normal features, and labels that run through 0 .. classes - 1 in a random order.
Dataset random_dataset(std::int64_t rows, std::int64_t features, std::int64_t classes,
                       std::int64_t seed);

/// A registered model with its default options.
ModelRegistry::Factory model_named(const std::string& name);

/// A registered method with few local steps, so that rounding has no time to grow.
MethodRegistry::Factory brief_method(const std::string& name);

/// The registered methods that do not refuse the problem.
std::vector<std::string> methods_for(const Problem& problem);

/// A float64 problem on contiguous shards.
Problem problem_of(const Dataset& data, const std::string& model, std::int64_t workers, double l2,
                   const std::string& derivatives = "auto");

RunSummary iterate(const Problem& problem, const MethodRegistry::Factory& method,
                   std::int64_t iterations);

/// |actual - expected| / |expected|.
double relative_error(const at::Tensor& actual, const at::Tensor& expected);

}  // namespace dingo::testing
