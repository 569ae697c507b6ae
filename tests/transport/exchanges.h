#pragma once

#include <ATen/ATen.h>

#include <string>
#include <vector>

#include "dingo/core/error.h"
#include "dingo/transport/transport.h"

// What every transport must do, whether C++ or Python has made it.

namespace dingo {

using Faults = std::vector<std::string>;

inline void expect(Faults& faults, const std::string& what, bool holds) {
  if (!holds) {
    faults.push_back(what);
  }
}

// Differs by rank and position. The values are small integers, so every sum is exact.
inline at::Tensor pattern(int rank, int64_t count, const at::TensorOptions& options) {
  return (at::arange(count) * (rank + 2) + rank).remainder(61).to(options);
}

inline void try_exchanges(Transport& transport, Faults& faults, int64_t count,
                          const at::TensorOptions& options) {
  const int rank = transport.rank();

  at::Tensor tensor = pattern(rank, count, options);
  transport.broadcast(tensor);
  expect(faults, text("broadcast of ", count, " x ", options.dtype()),
         tensor.equal(pattern(0, count, options)));

  tensor = pattern(rank, count, options);
  transport.reduce(tensor);
  if (rank != 0) {
    transport.receive(tensor, 0);
    transport.send(tensor + pattern(rank, count, options), 0);
    return;
  }
  at::Tensor sum = at::zeros_like(tensor);
  for (int other = 0; other < transport.size(); ++other) {
    sum += pattern(other, count, options);
  }
  expect(faults, text("reduce of ", count, " x ", options.dtype()), tensor.equal(sum));

  // Replies are taken in the opposite order, as asynchronous SGD takes them in its own.
  for (int other = 1; other < transport.size(); ++other) {
    transport.send(sum, other);
  }
  for (int other = transport.size() - 1; other > 0; --other) {
    transport.receive(tensor, other);
    expect(faults, text("reply of ", count, " x ", options.dtype()),
           tensor.equal(sum + pattern(other, count, options)));
  }
}

/// Rank 0 sends each rank a frame of its own length, and gets a longer one back.
inline void try_frames(Transport& transport, Faults& faults, int64_t length) {
  const auto frame = [&](int number) {
    at::Tensor bytes = pattern(number, 61, at::kByte).repeat(length / 61 + 1 + number);
    bytes = bytes.slice(0, 0, length + number).clone();
    bytes.slice(0, 0, 8).view(at::kLong).fill_(bytes.numel());
    return bytes;
  };
  const auto receive = [&](int from, int number) {
    expect(faults, text("frame of ", length), transport.receive_frame(from).equal(frame(number)));
  };
  if (transport.rank() > 0) {
    receive(0, transport.rank() - 1);
    return transport.send_frames({frame(transport.rank())}, false);
  }
  std::vector<at::Tensor> frames(transport.size());
  for (int other = 1; other < transport.size(); ++other) {
    frames[other] = frame(other - 1);
  }
  transport.send_frames(frames, true);
  for (int other = 1; other < transport.size(); ++other) {
    receive(other, other);
  }
}

/// What went wrong on this rank. It goes on after a fault, which keeps the ranks in step.
inline Faults transport_faults(Transport& transport, at::Device device, int64_t largest = 300'001) {
  Faults faults;
  for (const at::ScalarType type : {at::kFloat, at::kDouble, at::kLong, at::kInt, at::kByte}) {
    for (const int64_t count : {int64_t{0}, int64_t{1}, int64_t{14}, largest}) {
      try_exchanges(transport, faults, count, at::TensorOptions(device).dtype(type));
    }
  }

  // Around the lengths at which MPI and Gloo cut a frame.
  for (const int64_t length : {int64_t{8}, int64_t{60'000}, int64_t{120'000}, int64_t{1} << 24}) {
    if (length < 100 * largest) {
      try_frames(transport, faults, length);
    }
  }

  // A view is exchanged in place, and its neighbours are left alone.
  const at::Tensor rows = at::full({3, 5}, transport.rank(), at::TensorOptions(device));
  transport.broadcast(rows[1]);
  expect(faults, "view", rows[1].eq(0).all().item<bool>());
  expect(faults, "neighbours", rows.sum().item<int>() == 10 * transport.rank());
  return faults;
}

}  // namespace dingo
