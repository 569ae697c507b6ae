#include "dingo/cluster/parcel.h"

#include <ATen/ATen.h>
#include <c10/util/accumulate.h>

// A sealed parcel's numbers start with each tensor's type and shape.

namespace dingo {
namespace {

std::int64_t aligned_bytes(at::ScalarType type, at::IntArrayRef shape) {
  return (c10::multiply_integers(shape) * static_cast<std::int64_t>(at::elementSize(type)) + 15) /
         16 * 16;
}

/// The tensor at `offset`, which then moves past it.
at::Tensor next_view(const at::Tensor& bytes, std::int64_t& offset, at::ScalarType type,
                     at::IntArrayRef shape) {
  const at::Tensor room = bytes.narrow(0, offset, aligned_bytes(type, shape));
  offset += room.numel();
  return room.view(type).narrow(0, 0, c10::multiply_integers(shape)).view(shape);
}

at::Tensor coordinates_of(const at::Tensor& sparse) {
  return (sparse.is_sparse() ? sparse.detach() : sparse.detach().to_sparse()).coalesce();
}

}  // namespace

Parcel::Parcel(const Message& sealed) : numbers_(sealed.numbers) {
  std::int64_t offset = 0;
  for (std::int64_t left = take_count(); left > 0; --left) {
    const auto type = static_cast<at::ScalarType>(take_count());
    tensors_.push_back(next_view(sealed.vectors, offset, type, take_counts()));
  }
}

Message Parcel::sealed(at::Device device) const {
  Parcel header;
  header.put_count(std::ssize(tensors_));
  std::int64_t size = 0;
  for (const at::Tensor& tensor : tensors_) {
    header.put_count(static_cast<std::int64_t>(tensor.scalar_type()));
    header.put_counts(tensor.sizes().vec());
    size += aligned_bytes(tensor.scalar_type(), tensor.sizes());
  }
  Message message{at::empty({size}, at::device(device).dtype(at::kByte)), header.numbers_};
  message.numbers.insert(message.numbers.end(), numbers_.begin(), numbers_.end());
  std::int64_t offset = 0;
  for (const at::Tensor& tensor : tensors_) {
    next_view(message.vectors, offset, tensor.scalar_type(), tensor.sizes()).copy_(dense(tensor));
  }
  return message;
}

void Parcel::put_counts(const std::vector<std::int64_t>& counts) {
  put_count(std::ssize(counts));
  for (const std::int64_t count : counts) {
    put_count(count);
  }
}

void Parcel::put_tensors(const Tensors& tensors) {
  put_count(std::ssize(tensors));
  tensors_.insert(tensors_.end(), tensors.begin(), tensors.end());
}

std::vector<std::int64_t> Parcel::take_counts() {
  std::vector<std::int64_t> counts(take_count());
  for (std::int64_t& count : counts) {
    count = take_count();
  }
  return counts;
}

Tensors Parcel::take_tensors() {
  Tensors tensors(take_count());
  for (at::Tensor& tensor : tensors) {
    tensor = tensors_.at(next_tensor_++);
  }
  return tensors;
}

at::Tensor dense(const at::Tensor& tensor) {
  return tensor.layout() == at::kStrided ? tensor.detach() : tensor.detach().to_dense();
}

std::vector<std::int64_t> bytes_of_each(const at::Tensor& each) {
  const std::int64_t bits = each.scalar_type() == at::kBool ? 1 : 8 * each.element_size();
  const std::int64_t length = c10::multiply_integers(each.sizes().slice(1));
  std::vector<std::int64_t> bytes(each.size(0), (length * bits + 7) / 8);
  if (each.layout() != at::kStrided) {
    const at::Tensor entries = coordinates_of(each);
    const std::int64_t entry_bits =
        (length >> 32U == 0 ? 32 : 64) +
        bits * c10::multiply_integers(entries.values().sizes().slice(1));
    const at::Tensor counts = entries.indices()[0].cpu().bincount({}, each.size(0));
    for (std::int64_t i = 0; i < each.size(0); ++i) {
      bytes[i] = (counts.const_data_ptr<std::int64_t>()[i] * entry_bits + 7) / 8;
    }
  }
  return bytes;
}

std::int64_t bytes_of_one(const at::Tensor& tensor) {
  return bytes_of_each(
      (tensor.layout() == at::kStrided ? tensor : coordinates_of(tensor)).unsqueeze(0))[0];
}

}  // namespace dingo
