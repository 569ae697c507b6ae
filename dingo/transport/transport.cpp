#include "dingo/transport/transport.h"

#include <stdexcept>

namespace dingo {
namespace {

class InProcess final : public Transport {
 public:
  int rank() const override { return 0; }
  int size() const override { return 1; }
  void broadcast(const at::Tensor& /*tensor*/) override {}
  void reduce(const at::Tensor& /*tensor*/) override {}
  void send(const at::Tensor& /*tensor*/, int /*to*/) override {
    throw std::logic_error("a single process has no peer to send to");
  }
  void receive(const at::Tensor& /*tensor*/, int /*from*/) override {
    throw std::logic_error("a single process has no peer to receive from");
  }
};

}  // namespace

std::shared_ptr<Transport> in_process_transport() {
  return std::make_shared<InProcess>();
}

}  // namespace dingo
