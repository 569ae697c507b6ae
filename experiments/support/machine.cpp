#include "experiments/support/machine.h"

#include <fstream>

#include "dingo/data/text.h"

namespace dingo {

std::string processor_name() {
  std::ifstream file("/proc/cpuinfo");
  for (std::string line; std::getline(file, line);) {
    if (line.starts_with("model name")) {
      return std::string(trimmed(line.substr(line.find(':') + 1)));
    }
  }
  return "unknown";
}

}  // namespace dingo
