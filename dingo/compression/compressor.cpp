#include "dingo/compression/compressor.h"

#include <ATen/ATen.h>

#include "dingo/core/error.h"

namespace dingo {
namespace {

/// Reads each row as a string of bits, `from` to an entry and the lowest first, and cuts `count`
/// entries of `to` bits from it.
at::Tensor regroup_bits(const at::Tensor& rows, std::int64_t from, std::int64_t to,
                        std::int64_t count) {
  const std::int64_t spanned = (to + 2 * from - 2) / from;
  const at::Tensor padded = at::constant_pad_nd(rows.to(at::kLong), {0, spanned});
  const at::Tensor first_bits = at::arange(count, padded.options()) * to;
  const at::Tensor firsts = first_bits.div(from, "floor");
  at::Tensor joined = padded.index_select(1, firsts);
  for (std::int64_t k = 1; k < spanned; ++k) {
    joined.bitwise_or_(padded.index_select(1, firsts + k).bitwise_left_shift_(k * from));
  }
  return joined.bitwise_right_shift_(first_bits % from).bitwise_and_((std::int64_t{1} << to) - 1);
}

}  // namespace

at::Tensor pack_bits(const at::Tensor& codes, std::int64_t bits) {
  return regroup_bits(codes, bits, 8, (codes.size(1) * bits + 7) / 8).to(at::kByte);
}

at::Tensor unpack_bits(const at::Tensor& bytes, std::int64_t bits, std::int64_t count) {
  return regroup_bits(bytes, 8, bits, count);
}

CompressorMaker& python_compressor_maker() {
  static CompressorMaker maker = nullptr;
  return maker;
}

std::shared_ptr<Compressor> make_compressor(const CompressorOptions& options, std::int64_t longest,
                                            const std::string& place) {
  const std::string& name = options.name;
  if (name == "top-k" || name == "rand-k") {
    if (options.k && options.fraction) {
      throw InputError(text(place, " takes either k or fraction, and not both"));
    }
    if (options.k > longest) {
      throw InputError(text(place, ".k is ", options.k.value_or(0), ", but there are only ",
                            longest, " numbers to choose from"));
    }
    return sparsifier(options);
  }
  if (name == "python") {
    if (options.factory.find(':') == std::string::npos || python_compressor_maker() == nullptr) {
      throw InputError(
          text(place, " is python, which needs `factory`, as FILE.py:NAME or MODULE:NAME"));
    }
    return python_compressor_maker()(options);
  }
  return name == "none"       ? nullptr
         : name == "low-rank" ? low_rank_compressor(options.rank, place)
                              : quantizer(options);
}

}  // namespace dingo
