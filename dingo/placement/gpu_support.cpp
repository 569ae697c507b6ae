#include "dingo/placement/gpu_support.h"

#include <ATen/Version.h>
#include <torch/cuda.h>

#include <algorithm>
#include <cstdlib>
#include <set>
#include <string_view>

#include "dingo/core/error.h"
#include "dingo/libtorch/hooks.h"

namespace dingo {
namespace {

constexpr int kOldestForCuda13 = 75;
constexpr int kOldestForCuda12 = 50;
constexpr int kNewestForCuda126 = 90;

std::vector<int> numbers_after(const std::string& words, std::string_view marker) {
  std::set<int> numbers;
  for (auto at = words.find(marker); at != std::string::npos; at = words.find(marker, at + 1)) {
    numbers.insert(static_cast<int>(std::strtol(&words[at + marker.size()], nullptr, 10)));
  }
  return {numbers.begin(), numbers.end()};
}

/// Machine code runs on the later GPUs of its own generation, and PTX on all later ones.
bool has_code_for(const TorchTargets& torch, int capability) {
  const auto precedes = [&](int code) { return code <= capability; };
  const auto fits = [&](int code) { return precedes(code) && code / 10 == capability / 10; };
  return torch.kernels.empty() || std::ranges::any_of(torch.kernels, fits) ||
         std::ranges::any_of(torch.ptx, precedes);
}

/// A driver runs every minor version of its major one. PyTorch's builds for CUDA 12.6 are the last
/// with code for the GPUs that CUDA 13 has dropped.
std::string remedy(const Gpu& gpu, const GpuDriver& driver) {
  if (gpu.capability < kOldestForCuda12) {
    return "No recent torch supports this GPU";
  }
  if (driver.cuda >= 13000 && gpu.capability >= kOldestForCuda13) {
    return "Install the newest torch for CUDA 13 (cu13x), and DINGO for that torch";
  }
  if (gpu.capability > kNewestForCuda126) {
    return "Install a torch for CUDA 12.8 (cu128) and DINGO for that torch, or have the driver "
           "updated to 580 for CUDA 13";
  }
  return text(driver.cuda >= 12000 ? "Install" : "Have the driver updated to 525 or later. Install",
              " a torch for CUDA 12.6 (cu126), and DINGO for that torch");
}

UsableGpus count_usable_gpus() {
  const GpuDriver driver = find_gpu_driver();
  if (!driver.failure.empty()) {
    return {0, text("NVIDIA's driver does not start: ", driver.failure, ". Check nvidia-smi")};
  }
  const TorchTargets torch = torch_targets();
  UsableGpus usable;
  for (const Gpu& gpu : driver.gpus) {
    if (const std::string why = gpu_obstacle(gpu, driver, torch); !why.empty()) {
      usable.obstacle = text("GPU ", usable.count, " (", gpu.name, ") cannot be used: ", why,
                             driver.gpus.size() > 1 ? ". CUDA_VISIBLE_DEVICES can hide it" : "");
      break;
    }
    ++usable.count;
  }
  // LibTorch has the last word, unless it would only warn of what is known by now.
  if (usable.obstacle.empty()) {
    const int seen = static_cast<unsigned char>(torch::cuda::device_count());
    if (seen < usable.count) {
      usable.obstacle = text("the driver shows ", usable.count, " GPU(s), but torch finds ", seen);
    }
    usable.count = seen;
  }
  return usable;
}

}  // namespace

TorchTargets torch_targets() {
  if (cuda_runtime_version() == 0) {
    return {};
  }
  const std::string flags = at::show_config();
  return {cuda_runtime_version(), numbers_after(flags, "code=sm_"),
          numbers_after(flags, "code=compute_")};
}

std::string cuda_text(int version) {
  return text(version / 1000, '.', version % 1000 / 10);
}

std::string capability_text(int capability) {
  return text(capability / 10, '.', capability % 10);
}

std::string gpu_obstacle(const Gpu& gpu, const GpuDriver& driver, const TorchTargets& torch) {
  std::string cause;
  if (torch.cuda == 0) {
    cause = "this torch has no CUDA";
  } else if (driver.cuda / 1000 < torch.cuda / 1000) {
    cause = text("this torch needs a driver for CUDA ", torch.cuda / 1000,
                 ", and the one here is for CUDA ", cuda_text(driver.cuda));
  } else if (!has_code_for(torch, gpu.capability)) {
    cause =
        text("this torch has no kernels for compute capability ", capability_text(gpu.capability));
  }
  return cause.empty() ? cause : text(cause, ". ", remedy(gpu, driver));
}

const UsableGpus& usable_gpus() {
  static const UsableGpus usable = count_usable_gpus();
  return usable;
}

}  // namespace dingo
