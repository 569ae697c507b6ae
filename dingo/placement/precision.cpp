#include "dingo/placement/precision.h"

#include <ATen/Context.h>
#include <torch/version.h>

#include <array>
#include <string>
#include <utility>

#include "dingo/core/shared_setting.h"
#include "dingo/libtorch/warnings.h"

// LibTorch 2.9 added a setting for each operation beside the older switches, and refuses to read a
// switch that contradicts those. Setting a switch sets both, so the switches go first. But a switch
// that is turned off leaves its operations to inherit `fp32_precision`, so each is then set too.

namespace dingo {
namespace {

constexpr std::size_t cuda_operations = 3;
constexpr std::array<std::pair<const char*, const char*>, 6> operations{{{"cuda", "matmul"},
                                                                         {"cuda", "conv"},
                                                                         {"cuda", "rnn"},
                                                                         {"mkldnn", "matmul"},
                                                                         {"mkldnn", "conv"},
                                                                         {"mkldnn", "rnn"}}};

#if TORCH_VERSION_MINOR >= 10
/// Later releases tell a setting from what it inherits, and only the setting must be put back.
template <typename Context>
at::Float32Precision stored_precision(const Context& context, at::Float32Backend backend,
                                      at::Float32Op operation) {
  if constexpr (requires { context.rawFloat32Precision(backend, operation); }) {
    return context.rawFloat32Precision(backend, operation);
  } else {
    return context.float32Precision(backend, operation);
  }
}
at::Float32Precision precision_of(std::size_t k) {
  const auto& [backend, operation] = operations.at(k);
  return stored_precision(at::globalContext(), at::str2backend(backend), at::str2op(operation));
}
void set_precision_of(std::size_t k, at::Float32Precision value) {
  const auto& [backend, operation] = operations.at(k);
  at::globalContext().setFloat32Precision(at::str2backend(backend), at::str2op(operation), value);
}
constexpr at::Float32Precision ieee = at::Float32Precision::IEEE;
#elif TORCH_VERSION_MINOR == 9
std::string precision_of(std::size_t k) {
  return at::globalContext().float32Precision(operations.at(k).first, operations.at(k).second);
}
void set_precision_of(std::size_t k, const std::string& value) {
  at::globalContext().setFloat32Precision(operations.at(k).first, operations.at(k).second, value);
}
const std::string ieee = "ieee";
#else
std::string precision_of(std::size_t /*k*/) {
  return "";
}
void set_precision_of(std::size_t /*k*/, const std::string& /*value*/) {}
const std::string ieee;
#endif

template <typename T, typename Read>
T read_or(T usual, const Read& read) {
  try {
    return read();
  } catch (const c10::Error&) {
    return usual;
  }
}

class PrecisionChange {
 public:
  PrecisionChange() {
    const SilenceTorch deprecations;
    at::Context& context = at::globalContext();
    const auto level = read_or(at::Float32MatmulPrecision::HIGHEST,
                               [&] { return context.float32MatmulPrecision(); });
    matmul_level_ = std::array{"highest", "high", "medium"}.at(static_cast<std::size_t>(level));
    cudnn_tf32_ = read_or(true, [&] { return context.allowTF32CuDNN(); });
    deterministic_ = context.deterministicCuDNN();
    for (std::size_t k = 0; k < operations.size(); ++k) {
      by_operation_.at(k) = precision_of(k);
    }
    context.setFloat32MatmulPrecision("highest");
    set_cuda_precision(false);
    for (std::size_t k = cuda_operations; k < operations.size(); ++k) {
      set_precision_of(k, ieee);
    }
  }
  PrecisionChange(const PrecisionChange&) = delete;
  PrecisionChange& operator=(const PrecisionChange&) = delete;

  // NOLINTNEXTLINE(bugprone-exception-escape): it sets only values that LibTorch gave.
  ~PrecisionChange() {
    const SilenceTorch deprecations;
    at::Context& context = at::globalContext();
    context.setFloat32MatmulPrecision(matmul_level_);
    context.setAllowTF32CuDNN(cudnn_tf32_);
    context.setDeterministicCuDNN(deterministic_);
    for (std::size_t k = 0; k < operations.size(); ++k) {
      set_precision_of(k, by_operation_.at(k));
    }
  }

 private:
  std::string matmul_level_;
  bool cudnn_tf32_ = true;
  bool deterministic_ = false;
  std::array<decltype(precision_of(0)), operations.size()> by_operation_{};
};

SharedSetting<PrecisionChange> full_precision;

}  // namespace

void set_cuda_precision(bool allow_tf32) {
  const SilenceTorch deprecations;
  at::globalContext().setAllowTF32CuBLAS(allow_tf32);
  at::globalContext().setAllowTF32CuDNN(allow_tf32);
  for (std::size_t k = 0; k < cuda_operations && !allow_tf32; ++k) {
    set_precision_of(k, ieee);
  }
  at::globalContext().setDeterministicCuDNN(true);
}

FullPrecision::FullPrecision() {
  full_precision.enter();
}

FullPrecision::~FullPrecision() {
  full_precision.leave();
}

}  // namespace dingo
