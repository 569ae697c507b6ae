// The MKL inside LibTorch keeps its fastest kernels for Intel's CPUs. These functions replace its
// own so that an AMD CPU gets them too. They must be loaded before LibTorch: the command has them
// built in, and Python gets them as a preloaded library.

#include <dlfcn.h>
#include <torch/version.h>

#include <cstdlib>

#ifdef __x86_64__
namespace {

// The numbers of MKL's code paths are not documented, so they are used only where they were seen.
constexpr bool known_numbers =
    TORCH_VERSION_MAJOR == 2 && TORCH_VERSION_MINOR >= 9 && TORCH_VERSION_MINOR <= 16;
constexpr int generic_path = 0;
constexpr int avx2_path = 5;

int own_choice() {
  void* found = dlsym(RTLD_NEXT, "mkl_serv_cpu_detect");
  if (void* torch = dlopen("libtorch_cpu.so", RTLD_LAZY | RTLD_NOLOAD);
      found == nullptr && torch != nullptr) {
    found = dlsym(torch, "mkl_serv_cpu_detect");
  }
  return found != nullptr ? reinterpret_cast<int (*)()>(found)() : generic_path;
}

bool may_use_avx2() {
  __builtin_cpu_init();
  return known_numbers && __builtin_cpu_is("amd") && __builtin_cpu_supports("avx2") &&
         __builtin_cpu_supports("fma") && __builtin_cpu_supports("bmi2") &&
         std::getenv("MKL_CBWR") == nullptr && std::getenv("MKL_ENABLE_INSTRUCTIONS") == nullptr;
}

}  // namespace

// Up to its release of 2024, MKL asks for the vendor here and then goes by the CPU's instructions.
extern "C" int mkl_serv_intel_cpu_true() {
  return 1;
}

extern "C" int mkl_serv_intel_cpu() {
  return 1;
}

// Later releases do not, so their choice is changed instead.
extern "C" int mkl_serv_cpu_detect() {
  static const int path = own_choice();
  static const bool raised = path == generic_path && may_use_avx2();
  return raised ? avx2_path : path;
}
#endif
