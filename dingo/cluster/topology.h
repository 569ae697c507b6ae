#pragma once

#include <cstdint>
#include <string>

namespace dingo {

/// What `cluster.topology: auto` chooses by. Timings are not among them, so that a run repeats.
struct Layout {
  std::int64_t ranks = 1;
  std::int64_t hosts = 1;
  bool on_gpus = false;
  std::int64_t vector_bytes = 0;
};

/// Whether that `topology` means collectives here. Throws InputError if it is none of the three.
bool uses_collectives(const std::string& topology, const Layout& layout);

/// The same number on ranks that share a machine and its network interfaces.
std::int64_t host_number();

}  // namespace dingo
