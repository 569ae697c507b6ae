#pragma once

#include <ATen/core/Tensor.h>

#include <map>
#include <nlohmann/json.hpp>
#include <string_view>
#include <vector>

namespace dingo {

/// The tensors of a checkpoint, each distinct one once. Their bytes follow its map, unconverted, so
/// that the workers' state is not copied on its way to the disk.
class StoredTensors {
 public:
  /// The tensor's number.
  std::size_t add(const at::Tensor& tensor);
  /// Each one's type and shape.
  nlohmann::json index() const;
  std::vector<std::string_view> pieces() const;

 private:
  std::map<const void*, std::size_t> numbers_;
  std::vector<at::Tensor> tensors_;
};

/// Those that `bytes` ends with.
std::vector<at::Tensor> read_stored_tensors(const nlohmann::json& index, std::string_view bytes);
/// As formats 1 and 2 keep them: a list of .npy files.
std::vector<at::Tensor> read_npy_tensors(const nlohmann::json& files);

}  // namespace dingo
