#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "dingo/cluster/replies.h"

// Messages as bytes. A tensor takes what the ledger counts for it, and a few bytes for its shape.

namespace dingo {

/// The same values, strided and without a graph.
at::Tensor dense(const at::Tensor& tensor);

/// What the ledger counts for each slice along the first dimension.
std::vector<std::int64_t> bytes_of_each(const at::Tensor& each);
std::int64_t bytes_of_one(const at::Tensor& tensor);

struct Packet {
  at::Tensor frame;       ///< As Transport takes it.
  at::Tensor attachment;  ///< Bytes on the weights' device, which travel after it; or undefined.
};

class PacketWriter {
 public:
  /// Dense tensors on `device` go into the attachment, if that is a GPU or `attaches` is true.
  explicit PacketWriter(at::Device device, bool attaches = false)
      : device_(device), attaches_(attaches || !device.is_cpu()) {}

  /// It takes one byte if it is below 64 in size.
  void count(std::int64_t count);
  void counts(std::span<const std::int64_t> counts);
  /// The same for counts that mostly rise in steps of one.
  void ranges(std::span<const std::int64_t> counts);
  void numbers(std::span<const double> numbers);
  /// The same for numbers that mostly repeat the one before.
  void repeats(std::span<const double> numbers);
  void words(const std::string& words);
  /// It may be undefined, and must keep its contents until `seal`.
  void tensor(const at::Tensor& tensor);
  void tensors(const Tensors& tensors);

  Packet seal() const;

 private:
  void raw(const void* data, std::size_t size);
  void values(const at::Tensor& on_host);

  at::Device device_;
  bool attaches_;
  std::string fields_;
  Tensors inlined_;
  Tensors attached_;
};

/// Takes the fields in the order in which they were written.
class PacketReader {
 public:
  PacketReader(at::Tensor frame, at::Device device);

  /// Where the attachment must be received before any tensor is read; undefined if there is none.
  const at::Tensor& attachment() const { return attachment_; }

  std::int64_t count();
  std::vector<std::int64_t> counts();
  std::vector<std::int64_t> ranges();
  std::vector<double> numbers();
  std::vector<double> repeats();
  std::string words();
  /// It shares no memory with the frame. A sparse one arrives on the host, and any other there if
  /// it was there.
  at::Tensor tensor();
  Tensors tensors();

 private:
  void raw(void* data, std::size_t size);
  at::Tensor values(at::IntArrayRef shape, at::ScalarType type);

  at::Tensor frame_;
  at::Device device_;
  at::Tensor attachment_;
  const std::uint8_t* next_field_;
  const std::uint8_t* next_value_;
  std::int64_t next_attached_ = 0;
};

}  // namespace dingo
