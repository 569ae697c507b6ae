#pragma once

#include <map>
#include <string>

#include "dingo/transport/nccl_transport.h"

namespace dingo::testing {

/// The NCCL transport's source, compiled against the stand-in by copies.cmake: as it is under the
/// name "intact", and once more for each planted fault.
inline std::map<std::string, decltype(&nccl_transport)>& nccl_copies() {
  static std::map<std::string, decltype(&nccl_transport)> copies;
  return copies;
}

}  // namespace dingo::testing
