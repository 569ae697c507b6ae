// Compressors that send every entry in fewer bits.

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>

#include "dingo/compression/compressor.h"
#include "dingo/solvers/upload.h"

namespace dingo {
namespace {

/// Rounds up or down at random, without bias. The draws are made on the host, so that they depend
/// on neither the device nor the other workers.
at::Tensor rounded_at_random(const at::Tensor& x, Compressor::Streams& streams) {
  std::vector<double> draws(x.numel());
  auto next = draws.begin();
  for (Random& random : streams) {
    next = std::generate_n(next, x.size(1), [&] { return random.uniform(); });
  }
  const at::Tensor below = x.floor();
  return below.add_(upload(draws, x.options()).view_as(x).lt(x - below));
}

/// An even grid from minus to plus the largest entry. From 2 bits on, it includes 0.
class Grid final : public Compressor {
 public:
  explicit Grid(std::int64_t bits) : bits_(bits), half_(std::max(std::exp2(bits - 1) - 1, 0.5)) {}

  Fields encode(const at::Tensor& v, const PartForm& /*form*/, Streams streams) const override {
    const at::Tensor scale = v.abs().amax(1, true);
    const at::Tensor places = (v.to(at::kDouble) / scale).nan_to_num_(0).mul_(half_).add_(half_);
    return {scale, pack_bits(rounded_at_random(places, streams), bits_)};
  }
  at::Tensor decode(const Fields& fields, const PartForm& form,
                    Streams /*streams*/) const override {
    const at::Tensor places = unpack_bits(fields[1], bits_, form.size).to(at::kDouble);
    return places.sub_(half_).div_(half_).mul_(fields[0]).to(form.type);
  }
  std::optional<double> variance(const PartForm& form) const override {
    return bits_ == 1 ? static_cast<double>(form.size)
                      : static_cast<double>(form.size) / (4 * half_ * half_);
  }

 private:
  std::int64_t bits_;
  double half_;  ///< Of the number of intervals.
};

/// A sign and one of the two nearest powers of two, as float32 has them (Horvath and others 2019).
class Natural final : public Compressor {
 public:
  Fields encode(const at::Tensor& v, const PartForm& /*form*/, Streams streams) const override {
    // The code c stands for 2^(c - 127), but 0 for 0, and 255 for what is not finite.
    const at::Tensor sizes = v.abs().to(at::kDouble).nan_to_num_(0x1p128).clamp_max_(0x1p128);
    const at::Tensor exponents = sizes.log2().floor_().clamp_min_(-126);
    const at::Tensor places = exponents + 126 + sizes / exponents.exp2();
    return {pack_bits(rounded_at_random(places, streams).clamp_max_(255).mul_(2).add_(v < 0), 9)};
  }
  at::Tensor decode(const Fields& fields, const PartForm& form,
                    Streams /*streams*/) const override {
    const at::Tensor codes = unpack_bits(fields[0], 9, form.size);
    const at::Tensor powers = codes.bitwise_right_shift(1).to(at::kDouble);
    const at::Tensor sizes =
        ((powers - 127).exp2_() * (powers > 0)).masked_fill_(powers == 255, NAN);
    return (sizes * (1 - 2 * codes.bitwise_and(1))).to(form.type);
  }
  std::optional<double> variance(const PartForm& /*form*/) const override { return 0.125; }
};

/// The signs, and the entries' mean size.
class Signs final : public Compressor {
 public:
  Fields encode(const at::Tensor& v, const PartForm& /*form*/, Streams /*streams*/) const override {
    return {v.abs().mean(1, true), pack_bits(v < 0, 1)};
  }
  at::Tensor decode(const Fields& fields, const PartForm& form,
                    Streams /*streams*/) const override {
    return fields[0] * (1 - 2 * unpack_bits(fields[1], 1, form.size));
  }
  std::optional<double> contraction(const PartForm& form) const override {
    return 1 / static_cast<double>(form.size);
  }
};

/// A type of 16 bits. A finite number beyond its range becomes its largest.
class Narrow final : public Compressor {
 public:
  explicit Narrow(at::ScalarType type) : type_(type) {}

  Fields encode(const at::Tensor& v, const PartForm& /*form*/, Streams /*streams*/) const override {
    const double most = type_ == at::kHalf ? 65504 : 0x1.fep127;
    return {(v.clamp(-most, most) + 0 * v).to(type_)};
  }
  at::Tensor decode(const Fields& fields, const PartForm& form,
                    Streams /*streams*/) const override {
    return fields[0].to(form.type);
  }
  /// Within the type's range.
  std::optional<double> contraction(const PartForm& /*form*/) const override {
    return 1 - (type_ == at::kHalf ? 0x1p-22 : 0x1p-16);
  }

 private:
  at::ScalarType type_;
};

}  // namespace

std::shared_ptr<Compressor> quantizer(const CompressorOptions& options) {
  if (options.name == "quantize") {
    return std::make_shared<Grid>(options.bits);
  }
  if (options.name == "natural") {
    return std::make_shared<Natural>();
  }
  if (options.name == "sign") {
    return std::make_shared<Signs>();
  }
  return std::make_shared<Narrow>(options.name == "float16" ? at::kHalf : at::kBFloat16);
}

}  // namespace dingo
