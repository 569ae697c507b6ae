#include "dingo/cluster/topology.h"

#include <filesystem>
#include <functional>

#include "dingo/core/error.h"
#include "dingo/placement/placement.h"

namespace dingo {

// A star takes one trip, but all its copies of a vector pass through the driver. A tree or a ring
// spreads that load over several hops, which only large loads or very fast links repay.
bool uses_collectives(const std::string& topology, const Layout& layout) {
  if (topology == "star" || topology == "collective") {
    return topology == "collective";
  }
  if (topology != "auto") {
    throw InputError(text("topology is '", topology, "' but must be auto, star or collective"));
  }
  if (layout.on_gpus && layout.hosts < layout.ranks) {
    return true;
  }
  const std::int64_t load = (layout.ranks - 1) * layout.vector_bytes;
  return layout.hosts == 1 ? layout.ranks >= 4 && load >= 250'000
                           : layout.ranks >= 8 && load >= 8'000'000;
}

std::int64_t host_number() {
  std::error_code unknown;
  const std::filesystem::path network = std::filesystem::read_symlink("/proc/self/ns/net", unknown);
  return static_cast<std::int64_t>(std::hash<std::string>()(own_seat().host + network.string()));
}

}  // namespace dingo
