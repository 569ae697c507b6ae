#include "dingo/placement/gpu_support.h"

#include <catch2/catch.hpp>

namespace dingo {

TEST_CASE("A GPU that torch cannot use comes with the cause and the torch to install") {
  using Catch::Contains;
  const TorchTargets cuda_13{13020, {75, 80, 86, 90, 100, 120}};
  const TorchTargets cuda_12{12060, {50, 60, 70, 75, 80, 86, 90}};
  const auto obstacle = [](int capability, int driver, const TorchTargets& torch) {
    return gpu_obstacle({"a GPU", capability}, {driver}, torch);
  };
  CHECK(obstacle(80, 13000, cuda_13).empty());
  CHECK(obstacle(89, 13000, cuda_13).empty());
  CHECK(obstacle(70, 12020, cuda_12).empty());
  CHECK(obstacle(70, 13000, cuda_12).empty());
  CHECK(obstacle(120, 13000, {12060, {90}, {90}}).empty());
  CHECK(obstacle(70, 13000, {13020}).empty());

  CHECK_THAT(obstacle(70, 13000, cuda_13),
             Contains("no kernels for compute capability 7.0") && Contains("cu126"));
  CHECK_THAT(obstacle(80, 12040, cuda_13),
             Contains("needs a driver for CUDA 13, and the one here is for CUDA 12.4") &&
                 Contains("cu126"));
  CHECK_THAT(obstacle(120, 13000, cuda_12), Contains("no kernels") && Contains("for CUDA 13"));
  CHECK_THAT(obstacle(100, 12080, cuda_13), Contains("cu128"));
  CHECK_THAT(obstacle(80, 11080, cuda_12), Contains("updated to 525"));
  CHECK_THAT(obstacle(90, 13000, {}), Contains("has no CUDA") && Contains("for CUDA 13"));
  CHECK_THAT(obstacle(37, 11040, cuda_12), Contains("No recent torch"));
}

}  // namespace dingo
