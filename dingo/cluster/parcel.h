#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <vector>

#include "dingo/cluster/wire.h"

namespace dingo {

/// Into what a tensor is cut. Each piece is compressed on its own, with its own shift.
enum class Cut : std::uint8_t {
  whole,
  rows,       ///< As a Message has its vectors.
  expansion,  ///< A gradient, and then the triangle of a matrix, or what Link::declare says.
  exact,      ///< It is not compressed.
};

/// One part of a message on a link that compresses, for one or more workers.
struct Parcel {
  static constexpr std::int64_t point = -1;

  // Which part it is. That names its shift and its random streams.
  std::int64_t step = 0;
  std::int64_t part = 0;
  std::int64_t iteration = 0;
  std::int64_t serial = 0;
  std::vector<std::int64_t> workers = {};  ///< Empty if it goes down to all alike.
  Cut cut = Cut::whole;

  std::vector<std::int64_t> sizes = {};  ///< Of one worker's tensor.
  at::ScalarType type = at::kFloat;
  std::vector<Tensors> pieces = {};  ///< The fields of each, which are all that the ledger counts.
  at::Tensor opened = {};            ///< What the other end will make of it. It does not travel.

  /// For each worker.
  std::vector<std::int64_t> bytes() const;
};

void write_parcels(PacketWriter& out, const std::vector<Parcel>& parcels);
std::vector<Parcel> read_parcels(PacketReader& in);

}  // namespace dingo
