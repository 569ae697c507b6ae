// Compressors that send some of the entries.

#include <ATen/ATen.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <numeric>

#include "dingo/compression/compressor.h"
#include "dingo/solvers/upload.h"

namespace dingo {
namespace {

class Sparsifier : public Compressor {
 public:
  explicit Sparsifier(const CompressorOptions& options)
      : k_(options.k), fraction_(options.fraction.value_or(0.1)) {}

 protected:
  /// A part that is shorter than k is sent whole.
  std::int64_t kept(const PartForm& form) const {
    const auto by_share =
        static_cast<std::int64_t>(fraction_ * static_cast<double>(form.size) + 1e-9);
    return std::clamp<std::int64_t>(k_.value_or(by_share), 1, form.size);
  }
  double share(const PartForm& form) const {
    return static_cast<double>(kept(form)) / static_cast<double>(form.size);
  }

  static at::Tensor spread(const at::Tensor& values, const at::Tensor& positions,
                           const PartForm& form) {
    return values.new_zeros({values.size(0), form.size}).scatter_(1, positions, values);
  }

 private:
  std::optional<std::int64_t> k_;
  double fraction_;
};

/// The largest entries, and their packed positions. Ties go to the lower position.
class TopK final : public Sparsifier {
 public:
  using Sparsifier::Sparsifier;

  Fields encode(const at::Tensor& v, const PartForm& form, Streams /*streams*/) const override {
    const std::int64_t k = kept(form);
    const at::Tensor sizes = v.abs().nan_to_num_(INFINITY, INFINITY);
    const at::Tensor least = std::get<0>(sizes.topk(k, 1, true, /*sorted=*/false)).amin(1, true);
    // All that are above the least come first, and then those at it, from the lowest position.
    const at::Tensor order = at::arange(form.size, 0, -1, v.options().dtype(at::kLong));
    const at::Tensor keys = sizes.ge(least) * order + sizes.gt(least) * form.size;
    const at::Tensor positions = std::get<1>(keys.topk(k, 1));
    return {v.gather(1, positions), pack_bits(positions, position_bits(form))};
  }
  at::Tensor decode(const Fields& fields, const PartForm& form,
                    Streams /*streams*/) const override {
    return spread(fields[0], unpack_bits(fields[1], position_bits(form), kept(form)), form);
  }
  std::optional<double> contraction(const PartForm& form) const override { return share(form); }

 private:
  static std::int64_t position_bits(const PartForm& form) {
    return static_cast<std::int64_t>(
        std::bit_width(static_cast<std::uint64_t>(form.size - 1) | 1U));
  }
};

/// Entries at positions that both ends draw.
class RandK final : public Sparsifier {
 public:
  using Sparsifier::Sparsifier;

  Fields encode(const at::Tensor& v, const PartForm& form, Streams streams) const override {
    // The sum is there only to pass on a number that is not finite.
    return {v.gather(1, draw(form, streams, v.device())) + (0 * v).sum(1, true)};
  }
  at::Tensor decode(const Fields& fields, const PartForm& form, Streams streams) const override {
    return spread(fields[0] / share(form), draw(form, streams, fields[0].device()), form);
  }
  std::optional<double> variance(const PartForm& form) const override {
    return 1 / share(form) - 1;
  }

 private:
  at::Tensor draw(const PartForm& form, Streams& streams, at::Device device) const {
    const std::int64_t k = kept(form);
    std::vector<std::int64_t> all(form.size);
    std::vector<std::int64_t> positions;
    for (Random& random : streams) {
      std::iota(all.begin(), all.end(), 0);
      random.shuffle(all, k);
      positions.insert(positions.end(), all.begin(), all.begin() + k);
    }
    return upload(positions, device).view({-1, k});
  }
};

}  // namespace

std::shared_ptr<Compressor> sparsifier(const CompressorOptions& options) {
  if (options.name == "top-k") {
    return std::make_shared<TopK>(options);
  }
  return std::make_shared<RandK>(options);
}

}  // namespace dingo
