// A libcuda.so.1 with GPUs that can only be listed. STAND_IN_DRIVER holds the driver's CUDA
// version, their compute capability as major and minor, the status of cuInit, and their number if
// that is not 1.

#include <algorithm>
#include <cstddef>
#include <cstdio>
#include <cstdlib>
#include <sstream>
#include <string_view>

namespace {

int setting(std::size_t index) {
  const char* all = std::getenv("STAND_IN_DRIVER");
  std::istringstream words(all != nullptr ? all : "");
  int value = 0;
  for (std::size_t k = 0; k <= index; ++k) {
    value = 0;
    words >> value;
  }
  return value;
}

template <typename T>
int answer(T* place, T value) {
  *place = value;
  return 0;
}

}  // namespace

// NOLINTBEGIN(readability-identifier-naming): the names are the driver's.
extern "C" {
int cuDriverGetVersion(int* version) {
  return answer(version, setting(0));
}
int cuInit(unsigned /*flags*/) {
  return setting(3);
}
int cuGetErrorString(int /*status*/, const char** words) {
  return answer(words, "the stand-in refuses");
}
int cuDeviceGetCount(int* count) {
  const char* visible = std::getenv("CUDA_VISIBLE_DEVICES");
  const int all = std::max(setting(4), 1);
  return answer(count, all == 1 || visible == nullptr ? all
                                                      : 1 + static_cast<int>(std::ranges::count(
                                                                std::string_view(visible), ',')));
}
int cuDeviceGet(int* device, int index) {
  return answer(device, index);
}
int cuDeviceGetName(char* name, int length, int /*device*/) {
  std::snprintf(name, length, "Stand-in");
  return 0;
}
int cuDeviceGetAttribute(int* value, int attribute, int /*device*/) {
  return answer(value, attribute == 75 ? setting(1) : attribute == 76 ? setting(2) : -1);
}
int cuDeviceTotalMem_v2(std::size_t* bytes, int /*device*/) {
  return answer(bytes, std::size_t{16} << 30);
}
}
// NOLINTEND(readability-identifier-naming)
