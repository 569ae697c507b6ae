#include "experiments/results/stored_tensors.h"

#include <ATen/ATen.h>

#include <bit>
#include <stdexcept>
#include <string>

#include "dingo/cluster/wire.h"
#include "dingo/data/npy.h"

namespace dingo {
namespace {

static_assert(std::endian::native == std::endian::little, "checkpoints are little-endian");

at::ScalarType type_named(const std::string& name) {
  for (int k = 0; k < static_cast<int>(at::ScalarType::NumOptions); ++k) {
    if (name == c10::toString(static_cast<at::ScalarType>(k))) {
      return static_cast<at::ScalarType>(k);
    }
  }
  throw std::runtime_error("a tensor has the unknown type " + name);
}

}  // namespace

std::size_t StoredTensors::add(const at::Tensor& tensor) {
  const auto [entry, added] = numbers_.try_emplace(tensor.unsafeGetTensorImpl(), tensors_.size());
  if (added) {
    tensors_.push_back(dense(tensor).cpu().contiguous());
  }
  return entry->second;
}

nlohmann::json StoredTensors::index() const {
  nlohmann::json entries = nlohmann::json::array();
  for (const at::Tensor& tensor : tensors_) {
    entries.push_back({{"type", c10::toString(tensor.scalar_type())},
                       {"shape", tensor.sizes().vec()},
                       {"bytes", tensor.nbytes()}});
  }
  return entries;
}

std::vector<std::string_view> StoredTensors::pieces() const {
  std::vector<std::string_view> all;
  all.reserve(tensors_.size());
  for (const at::Tensor& tensor : tensors_) {
    all.emplace_back(static_cast<const char*>(tensor.const_data_ptr()), tensor.nbytes());
  }
  return all;
}

std::vector<at::Tensor> read_stored_tensors(const nlohmann::json& index, std::string_view bytes) {
  std::vector<at::Tensor> tensors(index.size());
  for (std::size_t k = tensors.size(); k-- > 0;) {
    const std::size_t size = index[k].at("bytes");
    tensors[k] = at::empty(index[k].at("shape").get<std::vector<std::int64_t>>(),
                           type_named(index[k].at("type")));
    if (size > bytes.size() || size != tensors[k].nbytes()) {
      throw std::runtime_error("a tensor's size is wrong");
    }
    bytes.copy(static_cast<char*>(tensors[k].mutable_data_ptr()), size, bytes.size() - size);
    bytes.remove_suffix(size);
  }
  return tensors;
}

std::vector<at::Tensor> read_npy_tensors(const nlohmann::json& files) {
  std::vector<at::Tensor> tensors;
  for (const nlohmann::json& stored : files) {
    const Source source{"a tensor", {stored.get_binary().begin(), stored.get_binary().end()}};
    const Array array = parse_npy(source);
    const at::Tensor values = at::empty(array.shape, at::kDouble);
    auto* to = values.mutable_data_ptr<double>();
    for (std::int64_t i = 0; i < values.numel(); ++i) {
      to[i] = array[i];
    }
    tensors.push_back(values.to(array.item_size == 8 ? at::kDouble : at::kFloat));
  }
  return tensors;
}

}  // namespace dingo
