#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <vector>

#include "dingo/cluster/message.h"
#include "dingo/cluster/parcel.h"
#include "dingo/cluster/wire.h"

namespace dingo {

/// What goes down to a rank in an exchange.
struct Request {
  std::int64_t step = 0;                   ///< The number that Exchange::add gave.
  at::Tensor point = {};                   ///< The workers' new point, if they lack it.
  std::vector<std::int64_t> workers = {};  ///< Those that are asked, in rising order; or all.
  std::int64_t serial = 0;                 ///< Tells one iteration's exchanges apart.
  Tensors tensors = {};
  std::vector<double> numbers = {};
  /// On a link that compresses, these travel in the place of the point and the tensors.
  std::vector<Parcel> parcels = {};
  at::Tensor statistics = {};  ///< In training mode, once the workers have changed them.
  // The exchange sets these.
  std::int64_t iteration = 0;  ///< The driver's.
  bool remote = false;  ///< Whether the answer will travel in a packet, and so had best be short.

  static Request of(std::int64_t step, const Message& message) {
    const at::Tensor& vectors = message.vectors;
    return {.step = step,
            .tensors = vectors.defined() ? Tensors{vectors.detach().contiguous()} : Tensors(),
            .numbers = message.numbers};
  }
  Message message() const { return {tensors.empty() ? at::Tensor() : tensors[0], numbers}; }

  void write(PacketWriter& out) const {
    out.count(step);
    out.tensor(point);
    out.ranges(workers);
    out.count(serial);
    out.tensors(tensors);
    out.numbers(numbers);
    write_parcels(out, parcels);
    out.tensor(statistics);
  }
  static Request read(PacketReader& in) {
    return {in.count(),   in.tensor(),  in.ranges(),      in.count(),
            in.tensors(), in.numbers(), read_parcels(in), in.tensor()};
  }
};

}  // namespace dingo
