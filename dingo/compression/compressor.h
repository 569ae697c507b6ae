#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "dingo/compression/options.h"
#include "dingo/core/random.h"

namespace dingo {

/// What is known of the numbers that a compressor gets, which are always flat.
struct PartForm {
  struct Matrix {
    std::int64_t begin = 0;
    std::int64_t rows = 0;
    std::int64_t columns = 0;
  };

  std::int64_t size = 0;
  at::ScalarType type = at::kFloat;
  std::vector<Matrix> matrices = {};  ///< Among them, in their order.
  std::int64_t side = 0;              ///< If they are the lower triangle of a symmetric matrix.
  at::Device device = at::kCPU;
};

/// Turns several workers' vectors into tensors that take fewer bytes, and back. All have the
/// workers as their first dimension, and stay on the device.
///
/// Each worker has a random stream, which starts at the same place for `encode` and for `decode`.
/// Numbers that are not finite must come out as such.
class Compressor {
 public:
  using Fields = std::vector<at::Tensor>;
  using Streams = std::vector<Random>;

  virtual ~Compressor() = default;
  virtual Fields encode(const at::Tensor& v, const PartForm& form, Streams streams) const = 0;
  virtual at::Tensor decode(const Fields& fields, const PartForm& form, Streams streams) const = 0;

  /// If it is unbiased, omega such that E|C(v) - v|^2 <= omega |v|^2.
  virtual std::optional<double> variance(const PartForm& /*form*/) const { return std::nullopt; }
  /// If it is a contraction, alpha such that |C(v) - v|^2 <= (1 - alpha) |v|^2.
  virtual std::optional<double> contraction(const PartForm& /*form*/) const { return std::nullopt; }
  /// Whether it takes one worker at a time, since their fields may differ in shape.
  virtual bool takes_one() const { return false; }
};

/// Null for none. `longest` is the size of the longest part that it is known to get, and `place`
/// names its options. Throws InputError if they are impossible.
std::shared_ptr<Compressor> make_compressor(const CompressorOptions& options, std::int64_t longest,
                                            const std::string& place);

// Those that it chooses from.
std::shared_ptr<Compressor> sparsifier(const CompressorOptions& options);
std::shared_ptr<Compressor> quantizer(const CompressorOptions& options);
std::shared_ptr<Compressor> low_rank_compressor(std::int64_t rank, std::string place);
/// Null until the Python package sets it.
using CompressorMaker = std::shared_ptr<Compressor> (*)(const CompressorOptions&);
CompressorMaker& python_compressor_maker();

/// Each row's whole numbers, of so many bits each, as bytes without gaps.
at::Tensor pack_bits(const at::Tensor& codes, std::int64_t bits);
at::Tensor unpack_bits(const at::Tensor& bytes, std::int64_t bits, std::int64_t count);

}  // namespace dingo
