#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "dingo/library/settings.h"
#include "dingo/problem/problem.h"

namespace dingo::testing {

/// A small float64 problem that can be put on any device.
struct Scenario {
  std::string model;  ///< Or "terms".
  std::int64_t workers = 1;
  Settings options = {};  ///< The model's.
  bool sparse = false;
  bool weighted = false;
  bool boxed = false;
  std::int64_t rows = 43;
  std::int64_t features = 20;
  std::int64_t classes = 2;
  std::string derivatives = "auto";

  Problem on(at::Device device,
             std::shared_ptr<Transport> transport = in_process_transport()) const;
};

/// Between them they reach all the code that a GPU runs. Every method is tried on each.
std::vector<Scenario> device_scenarios();

/// With about two thirds of the entries dropped, and all those of some rows and columns.
at::Tensor thinned(const at::Tensor& x);

}  // namespace dingo::testing
