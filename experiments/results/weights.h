#pragma once

#include <ATen/core/Tensor.h>

#include <filesystem>
#include <string>

namespace dingo {

/// Beside the weights of a run in training mode.
inline constexpr const char* statistics_file = "statistics.npy";

/// The contents of an .npy file for a tensor of bytes or floating-point numbers.
std::string tensor_npy(const at::Tensor& tensor);

/// Every number in an .npy file, as a float64 vector.
at::Tensor read_npy_vector(const std::filesystem::path& path);

}  // namespace dingo
