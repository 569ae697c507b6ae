#pragma once

#include <c10/core/Device.h>

#include <cstdint>
#include <map>
#include <string>

#include "dingo/models/model.h"

namespace dingo::testing {

/// A device that computes on the CPU and is as strict as a GPU: an operation that mixes it with the
/// host throws. It counts the calls for which CUDA would wait.
at::Device fake_device();
std::int64_t device_waits();
/// Its kernels and copies so far. Views are none.
std::int64_t device_launches();

/// The operators that it has needed a kernel for, as "aten::mm on SparseCsrCUDA", and whether
/// LibTorch's dispatcher has that one for a GPU.
std::map<std::string, bool> operators_seen();

/// LibTorch moves parameters in place only among the devices that it knows.
void move_to_fake_device(Model& model, at::ScalarType dtype);

}  // namespace dingo::testing
