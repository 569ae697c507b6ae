#include "experiments/results/weights.h"

#include <ATen/ATen.h>

#include <bit>

#include "dingo/data/npy.h"

namespace dingo {

std::string tensor_npy(const at::Tensor& tensor) {
  const at::Tensor host = tensor.cpu().contiguous();
  return npy_bytes({.name = "",
                    .shape = host.sizes().vec(),
                    .kind = host.is_floating_point() ? 'f' : 'u',
                    .item_size = host.element_size(),
                    .big_endian = std::endian::native == std::endian::big,
                    .data = {static_cast<const char*>(host.const_data_ptr()), host.nbytes()}});
}

at::Tensor read_npy_vector(const std::filesystem::path& path) {
  const Source source = read_data_file(path, available_memory() / 8);
  return at::tensor(finite_values(parse_npy(source)), at::kDouble);
}

}  // namespace dingo
