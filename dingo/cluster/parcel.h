#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <vector>

#include "dingo/cluster/message.h"
#include "dingo/cluster/replies.h"

namespace dingo {

/// Tensors of any shapes and types, and numbers, which are read in the order that they were put.
class Parcel {
 public:
  Parcel() = default;
  /// The tensors are views of the message.
  explicit Parcel(const Message& sealed);
  /// A copy, as bytes on the device.
  Message sealed(at::Device device) const;

  void put(double number) { numbers_.push_back(number); }
  void put_count(std::int64_t count) { put(static_cast<double>(count)); }
  void put_counts(const std::vector<std::int64_t>& counts);
  void put_tensors(const Tensors& tensors);

  double take() { return numbers_.at(next_number_++); }
  std::int64_t take_count() { return static_cast<std::int64_t>(take()); }
  std::vector<std::int64_t> take_counts();
  Tensors take_tensors();

 private:
  std::vector<double> numbers_;
  Tensors tensors_;
  std::size_t next_number_ = 0;
  std::size_t next_tensor_ = 0;
};

/// The same values, strided and without a graph.
at::Tensor dense(const at::Tensor& tensor);

/// What the ledger counts for each slice along the first dimension.
std::vector<std::int64_t> bytes_of_each(const at::Tensor& each);
std::int64_t bytes_of_one(const at::Tensor& tensor);

}  // namespace dingo
