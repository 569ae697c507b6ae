#include "dingo/cluster/wire.h"

#include <ATen/ATen.h>
#include <c10/util/accumulate.h>

#include <utility>

// A frame is its Prefix, the fields, and then the values of the tensors that are not attached.

namespace dingo {
namespace {

struct Prefix {
  std::int64_t length = 0;
  std::int64_t fields = 0;
  std::int64_t attached = 0;
};

enum Form : std::uint8_t { absent, on_host, on_device, attached, sparse };

/// Where the next tensor of an attachment begins, so that it can be viewed in any type.
std::int64_t aligned(std::int64_t offset) {
  return (offset + 15) / 16 * 16;
}

at::Tensor as_bytes(const at::Tensor& contiguous) {
  return contiguous.as_strided({contiguous.numel()}, {1}).view(at::kByte);
}

// This costs nothing for a tensor that is coalesced already, as the parts of a reply are.
at::Tensor coordinates_of(const at::Tensor& sparse) {
  return (sparse.is_sparse() ? sparse.detach() : sparse.detach().to_sparse()).coalesce();
}

at::ScalarType position_type(at::IntArrayRef sparse_sizes) {
  return c10::multiply_integers(sparse_sizes) >> 31U == 0 ? at::kInt : at::kLong;
}

}  // namespace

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
  if (tensor.layout() != at::kStrided) {
    return bytes_of_each(coordinates_of(tensor).unsqueeze(0))[0];
  }
  return tensor.scalar_type() == at::kBool ? (tensor.numel() + 7) / 8
                                           : static_cast<std::int64_t>(tensor.nbytes());
}

void PacketWriter::raw(const void* data, std::size_t size) {
  fields_.append(static_cast<const char*>(data), size);
}

// The sign goes into the lowest bit. Each byte then holds seven bits, and whether more follow.
void PacketWriter::count(std::int64_t count) {
  const auto doubled = static_cast<std::uint64_t>(count) << 1U;
  std::uint64_t bits = count < 0 ? ~doubled : doubled;
  for (; bits > 127; bits >>= 7U) {
    fields_ += static_cast<char>(bits | 128U);
  }
  fields_ += static_cast<char>(bits);
}

void PacketWriter::counts(std::span<const std::int64_t> counts) {
  count(std::ssize(counts));
  for (const std::int64_t one : counts) {
    count(one);
  }
}

void PacketWriter::ranges(std::span<const std::int64_t> counts) {
  std::vector<std::int64_t> starts_and_lengths;
  for (std::size_t k = 0; k < counts.size(); ++k) {
    if (k == 0 || counts[k] != counts[k - 1] + 1) {
      starts_and_lengths.insert(starts_and_lengths.end(), {counts[k], 0});
    }
    ++starts_and_lengths.back();
  }
  this->counts(starts_and_lengths);
}

void PacketWriter::numbers(std::span<const double> numbers) {
  count(std::ssize(numbers));
  raw(numbers.data(), numbers.size_bytes());
}

void PacketWriter::repeats(std::span<const double> numbers) {
  std::vector<double> distinct;
  std::vector<std::int64_t> lengths;
  for (const double number : numbers) {
    if (distinct.empty() || number != distinct.back()) {
      distinct.push_back(number);
      lengths.push_back(0);
    }
    ++lengths.back();
  }
  this->numbers(distinct);
  counts(lengths);
}

void PacketWriter::words(const std::string& words) {
  count(std::ssize(words));
  fields_ += words;
}

void PacketWriter::values(const at::Tensor& on_host) {
  const at::Tensor all = on_host.resolve_conj().resolve_neg().contiguous();
  if (all.scalar_type() != at::kBool) {
    inlined_.push_back(all);
    return;
  }
  const bool* truths = all.const_data_ptr<bool>();
  auto* bits = inlined_.emplace_back(at::zeros({(all.numel() + 7) / 8}, at::kByte))
                   .mutable_data_ptr<std::uint8_t>();
  for (std::int64_t k = 0; k < all.numel(); ++k) {
    bits[k / 8] |= (truths[k] ? 1U : 0U) << (k % 8);
  }
}

void PacketWriter::tensor(const at::Tensor& tensor) {
  if (!tensor.defined()) {
    return count(absent);
  }
  const bool attachable =
      tensor.device() == device_ && tensor.scalar_type() != at::kBool && tensor.numel() > 0;
  const Form form = tensor.layout() != at::kStrided ? sparse
                    : attaches_ && attachable       ? attached
                    : tensor.is_cpu()               ? on_host
                                                    : on_device;
  count(form);
  count(static_cast<std::int64_t>(tensor.scalar_type()));
  counts(tensor.sizes());
  if (form == attached) {
    attached_.push_back(as_bytes(tensor.detach().resolve_conj().resolve_neg().contiguous()));
  } else if (form != sparse) {
    values(tensor.detach().cpu());
  } else {
    const at::Tensor entries = coordinates_of(tensor).cpu();
    const at::Tensor positions = at::zeros({entries._nnz()}, at::kLong);
    for (std::int64_t k = 0; k < entries.sparse_dim(); ++k) {
      positions.mul_(entries.size(k)).add_(entries._indices()[k]);
    }
    count(entries.sparse_dim());
    count(entries._nnz());
    values(positions.to(position_type(entries.sizes().slice(0, entries.sparse_dim()))));
    values(entries._values());
  }
}

void PacketWriter::tensors(const Tensors& tensors) {
  count(std::ssize(tensors));
  for (const at::Tensor& one : tensors) {
    tensor(one);
  }
}

Packet PacketWriter::seal() const {
  Prefix prefix{.fields = std::ssize(fields_)};
  prefix.length = static_cast<std::int64_t>(sizeof prefix) + prefix.fields;
  for (const at::Tensor& part : inlined_) {
    prefix.length += static_cast<std::int64_t>(part.nbytes());
  }
  for (const at::Tensor& part : attached_) {
    prefix.attached = aligned(prefix.attached) + part.numel();
  }

  Packet packet{at::empty({prefix.length}, at::kByte), {}};
  auto* next = packet.frame.mutable_data_ptr<std::uint8_t>();
  const auto append = [&](const void* data, std::size_t size) {
    next = std::copy_n(static_cast<const std::uint8_t*>(data), size, next);
  };
  append(&prefix, sizeof prefix);
  append(fields_.data(), fields_.size());
  for (const at::Tensor& part : inlined_) {
    append(part.const_data_ptr(), part.nbytes());
  }

  if (attached_.size() == 1) {
    packet.attachment = attached_[0];
  } else if (!attached_.empty()) {
    packet.attachment = attached_[0].new_empty({prefix.attached});
    std::int64_t offset = 0;
    for (const at::Tensor& part : attached_) {
      packet.attachment.narrow(0, offset, part.numel()).copy_(part);
      offset = aligned(offset + part.numel());
    }
  }
  return packet;
}

PacketReader::PacketReader(at::Tensor frame, at::Device device)
    : frame_(std::move(frame)),
      device_(device),
      next_field_(frame_.const_data_ptr<std::uint8_t>()) {
  Prefix prefix;
  raw(&prefix, sizeof prefix);
  next_value_ = next_field_ + prefix.fields;
  if (prefix.attached > 0) {
    attachment_ = at::empty({prefix.attached}, at::device(device).dtype(at::kByte));
  }
}

void PacketReader::raw(void* data, std::size_t size) {
  std::copy_n(next_field_, size, static_cast<std::uint8_t*>(data));
  next_field_ += size;
}

std::int64_t PacketReader::count() {
  std::uint64_t bits = 0;
  for (unsigned shift = 0, more = 1; more != 0; shift += 7) {
    more = *next_field_ >> 7U;
    bits |= std::uint64_t{*next_field_++ & 127U} << shift;
  }
  return static_cast<std::int64_t>((bits & 1U) != 0 ? ~(bits >> 1U) : bits >> 1U);
}

std::vector<std::int64_t> PacketReader::counts() {
  std::vector<std::int64_t> all(count());
  std::ranges::generate(all, [&] { return count(); });
  return all;
}

std::vector<std::int64_t> PacketReader::ranges() {
  const std::vector<std::int64_t> starts_and_lengths = counts();
  std::vector<std::int64_t> all;
  for (std::size_t k = 0; k < starts_and_lengths.size(); k += 2) {
    for (std::int64_t step = 0; step < starts_and_lengths[k + 1]; ++step) {
      all.push_back(starts_and_lengths[k] + step);
    }
  }
  return all;
}

std::vector<double> PacketReader::numbers() {
  std::vector<double> all(count());
  raw(all.data(), all.size() * sizeof(double));
  return all;
}

std::vector<double> PacketReader::repeats() {
  const std::vector<double> distinct = numbers();
  const std::vector<std::int64_t> lengths = counts();
  std::vector<double> all;
  for (std::size_t k = 0; k < distinct.size(); ++k) {
    all.insert(all.end(), lengths[k], distinct[k]);
  }
  return all;
}

std::string PacketReader::words() {
  std::string all(count(), ' ');
  raw(all.data(), all.size());
  return all;
}

at::Tensor PacketReader::values(at::IntArrayRef shape, at::ScalarType type) {
  at::Tensor all = at::empty(shape, type);
  auto* bytes = static_cast<std::uint8_t*>(all.mutable_data_ptr());
  if (type != at::kBool) {
    std::copy_n(next_value_, all.nbytes(), bytes);
  }
  for (std::int64_t k = 0; type == at::kBool && k < all.numel(); ++k) {
    bytes[k] = (next_value_[k / 8] >> (k % 8)) & 1U;
  }
  next_value_ += bytes_of_one(all);
  return all;
}

at::Tensor PacketReader::tensor() {
  const auto form = static_cast<Form>(count());
  if (form == absent) {
    return {};
  }
  const auto type = static_cast<at::ScalarType>(count());
  const std::vector<std::int64_t> shape = counts();
  if (form == attached) {
    const auto size =
        c10::multiply_integers(shape) * static_cast<std::int64_t>(at::elementSize(type));
    const std::int64_t offset = std::exchange(next_attached_, aligned(next_attached_ + size));
    return attachment_.narrow(0, offset, size).view(type).view(shape);
  }
  if (form != sparse) {
    return values(shape, type).to(form == on_host ? at::Device(at::kCPU) : device_);
  }
  const std::int64_t dimensions = count();
  std::vector<std::int64_t> entries(shape.begin() + dimensions, shape.end());
  entries.insert(entries.begin(), count());
  const at::ScalarType narrow = position_type(at::IntArrayRef(shape).slice(0, dimensions));
  const at::Tensor positions = values({entries[0]}, narrow).to(at::kLong);
  const at::Tensor indices = at::empty({dimensions, entries[0]}, at::kLong);
  for (std::int64_t k = dimensions - 1; k >= 0 && entries[0] > 0; --k) {
    indices[k].copy_(positions.remainder(shape[k]));
    positions.div_(shape[k], "floor");
  }
  return at::_sparse_coo_tensor_unsafe(indices, values(entries, type), shape,
                                       at::dtype(type).layout(at::kSparse));
}

Tensors PacketReader::tensors() {
  Tensors all(count());
  std::ranges::generate(all, [&] { return tensor(); });
  return all;
}

}  // namespace dingo
