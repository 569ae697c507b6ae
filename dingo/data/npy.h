#pragma once

#include <string>

#include "dingo/data/array.h"

namespace dingo {

/// Takes booleans, integers and floating-point numbers, in either byte order and memory order.
Array parse_npy(const Source& source);

/// The contents of an .npy file that holds the array.
std::string npy_bytes(const Array& array);

}  // namespace dingo
