// Lets the Python tests run the transports' suite, through ctypes.

#include <memory>

#include "tests/transport/exchanges.h"

extern "C" int count_transport_faults(const std::shared_ptr<dingo::Transport>* transport) {
  return static_cast<int>(dingo::transport_faults(**transport, at::kCPU).size());
}
