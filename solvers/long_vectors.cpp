#include <ATen/Parallel.h>

#include <algorithm>
#include <cstdint>
#include <numeric>
#include <type_traits>
#include <vector>

#include "dingo/solvers/vector_kernels.h"

namespace dingo {
namespace {

constexpr std::size_t piece_length = std::size_t{1} << 14U;

template <typename T>
struct Pieces {
  /// Calls `kernel` on each piece, with its vectors moved along, and sums what it returns.
  template <typename Kernel, typename... Arguments>
  static double each(Kernel VectorKernels::* kernel, std::size_t n, const Arguments&... arguments) {
    const Kernel loop = vector_kernels(std::is_same_v<T, double>).*kernel;
    std::vector<double> sums((n + piece_length - 1) / piece_length);
    at::parallel_for(0, std::ssize(sums), 1, [&](std::int64_t first, std::int64_t last) {
      for (std::int64_t k = first; k < last; ++k) {
        const std::size_t start = k * piece_length;
        const auto call = [&] {
          return loop(std::min(piece_length, n - start), moved(arguments, start)...);
        };
        if constexpr (std::is_void_v<decltype(call())>) {
          call();
        } else {
          sums[k] = call();
        }
      }
    });
    return std::accumulate(sums.begin(), sums.end(), 0.0);
  }

  template <typename Argument>
  static auto moved(const Argument& argument, std::size_t start) {
    if constexpr (std::is_same_v<Argument, void*>) {
      return static_cast<T*>(argument) + start;
    } else if constexpr (std::is_same_v<Argument, const void*>) {
      return static_cast<const T*>(argument) + start;
    } else {
      return argument;
    }
  }

  static constexpr VectorKernels kernels{
      [](std::size_t n, auto... all) { return each(&VectorKernels::dot, n, all...); },
      [](std::size_t n, auto... all) { each(&VectorKernels::axpby, n, all...); },
      [](std::size_t n, auto... all) { return each(&VectorKernels::axpby_dot, n, all...); },
      [](std::size_t n, const QlpUpdate& update, auto... all) {
        each(&VectorKernels::qlp_update, n, update, all...);
      },
      [](std::size_t n, const LsmrUpdate& update, auto... all) {
        each(&VectorKernels::lsmr_update, n, update, all...);
      }};
};

}  // namespace

const VectorKernels& vector_kernels_for(bool float64, std::size_t n) {
  if (n <= 2 * piece_length) {
    return vector_kernels(float64);
  }
  return float64 ? Pieces<double>::kernels : Pieces<float>::kernels;
}

}  // namespace dingo
