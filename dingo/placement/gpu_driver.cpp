#include "dingo/placement/gpu_driver.h"

#include <dlfcn.h>

#include <array>
#include <cstddef>
#include <fstream>
#include <stdexcept>

#include "dingo/core/error.h"

namespace dingo {
namespace {

// From the driver's interface, whose header a build without CUDA lacks.
constexpr int kNoDevice = 100;
constexpr int kCapabilityMajor = 75;
constexpr int kCapabilityMinor = 76;

class DriverLibrary {
 public:
  bool found() const { return library_ != nullptr; }

  template <typename... Arguments>
  int status_of(const char* name, Arguments... arguments) const {
    void* function = dlsym(library_, name);
    if (function == nullptr) {
      throw std::runtime_error(text("libcuda.so.1 has no ", name));
    }
    return reinterpret_cast<int (*)(Arguments...)>(function)(arguments...);
  }

  void check(int status) const {
    if (status != 0) {
      const char* words = nullptr;
      status_of("cuGetErrorString", status, &words);
      throw std::runtime_error(words != nullptr ? words : text("error ", status));
    }
  }

  template <typename... Arguments>
  void call(const char* name, Arguments... arguments) const {
    check(status_of(name, arguments...));
  }

 private:
  void* library_ = dlopen("libcuda.so.1", RTLD_LAZY);  // Never closed, since it starts threads.
};

Gpu gpu_at(const DriverLibrary& library, int index) {
  int device = 0;
  std::array<char, 256> name{};
  int major = 0;
  int minor = 0;
  std::size_t bytes = 0;
  library.call("cuDeviceGet", &device, index);
  library.call("cuDeviceGetName", name.data(), static_cast<int>(name.size()) - 1, device);
  library.call("cuDeviceGetAttribute", &major, kCapabilityMajor, device);
  library.call("cuDeviceGetAttribute", &minor, kCapabilityMinor, device);
  library.call("cuDeviceTotalMem_v2", &bytes, device);
  return {name.data(), 10 * major + minor, static_cast<double>(bytes)};
}

}  // namespace

GpuDriver find_gpu_driver() {
  GpuDriver driver;
  const DriverLibrary library;
  if (!library.found()) {
    return driver;
  }
  std::ifstream("/sys/module/nvidia/version") >> driver.release;
  try {
    library.call("cuDriverGetVersion", &driver.cuda);
    int count = 0;
    if (const int status = library.status_of("cuInit", 0U); status != kNoDevice) {
      library.check(status);
      library.call("cuDeviceGetCount", &count);
    }
    for (int index = 0; index < count; ++index) {
      driver.gpus.push_back(gpu_at(library, index));
    }
  } catch (const std::runtime_error& error) {
    driver.failure = error.what();
  }
  return driver;
}

}  // namespace dingo
