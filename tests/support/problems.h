#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <string>

#include "dingo/cluster/problem.h"
#include "dingo/methods/run.h"

namespace dingo::testing {

/// Normal features, and labels that run through 0 .. classes - 1 in a random order.
Dataset random_dataset(std::int64_t rows, std::int64_t features, std::int64_t classes,
                       std::int64_t seed);

/// A registered model or method with its default options.
ModelRegistry::Factory model_named(const std::string& name);
MethodRegistry::Factory method_named(const std::string& name);

/// A float64 problem on contiguous shards.
Problem problem_of(const Dataset& data, const std::string& model, std::int64_t workers, double l2,
                   const std::string& derivatives = "auto");

RunSummary iterate(const Problem& problem, const MethodRegistry::Factory& method,
                   std::int64_t iterations);

/// |actual - expected| / |expected|.
double relative_error(const at::Tensor& actual, const at::Tensor& expected);

}  // namespace dingo::testing
