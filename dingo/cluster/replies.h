#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <map>
#include <utility>
#include <vector>

// Messages of any shape and type. The ledger counts a dense tensor's bytes, but one bit for a bool,
// and for a sparse tensor a value and a 4-byte position for each entry. A sparse tensor arrives
// dense, and every tensor arrives on the weights' device.

namespace dingo {

using Tensors = std::vector<at::Tensor>;

/// One part of a crew's reply.
struct ReplyPart {
  enum class Kind : std::uint8_t { averaged, summed, gathered };

  Kind kind = Kind::averaged;
  /// Their first dimensions together run over the crew's workers.
  Tensors blocks;
  bool exact = false;  ///< If so, the link does not compress it.
};
using Reply = std::vector<ReplyPart>;

// Each takes a tensor whose first dimension is the crew's workers.

/// The driver gets the mean over the workers that took part, weighted by their shares of the rows.
inline ReplyPart averaged(at::Tensor each) {
  return {ReplyPart::Kind::averaged, {std::move(each)}};
}
/// The driver gets the plain sum.
inline ReplyPart summed(at::Tensor each) {
  return {ReplyPart::Kind::summed, {std::move(each)}};
}
/// The driver gets every worker's own.
inline ReplyPart gathered(at::Tensor each) {
  return {ReplyPart::Kind::gathered, {std::move(each)}};
}
/// The same with one tensor for each worker, whose shapes may differ.
ReplyPart gathered(const Tensors& each);

/// For a part that the method has compressed itself, or that must arrive as it is.
inline ReplyPart uncompressed(ReplyPart part) {
  part.exact = true;
  return part;
}

/// What the driver receives. Averages and sums have the type of the weights, except that float64
/// and complex types stay so and integers sum to int64.
struct Replies {
  std::vector<std::int64_t> workers;  ///< Those that took part, in rising order.
  at::Tensor shares;                  ///< Each one's share of all the rows, in float64.
  double share = 0;                   ///< The sum of those.
  std::vector<ReplyPart::Kind> kinds;
  Tensors parts;  ///< Undefined where the workers' shapes differ.
  std::map<std::size_t, Tensors> ragged;

  /// The k-th part. A gathered one is stacked in the order of `workers`.
  const at::Tensor& operator[](std::size_t k) const;
  /// A gathered part as one tensor for each worker.
  Tensors each(std::size_t k) const;
};

}  // namespace dingo
