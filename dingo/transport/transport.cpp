#include "dingo/transport/transport.h"

#include <ATen/ATen.h>

#include <stdexcept>

#include "dingo/transport/frames.h"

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

void Transport::send_frames(const std::vector<at::Tensor>& by_rank, bool /*answered*/) {
  for (int to = 0; to < std::ssize(by_rank); ++to) {
    if (by_rank[to].defined()) {
      send(by_rank[to].slice(0, 0, sizeof(std::int64_t)), to);
      send(by_rank[to].slice(0, sizeof(std::int64_t)), to);
    }
  }
}

at::Tensor Transport::receive_frame(int from) {
  const at::Tensor start = at::empty({sizeof(std::int64_t)}, at::kByte);
  receive(start, from);
  at::Tensor frame = at::empty({frame_length(start)}, at::kByte);
  frame.slice(0, 0, start.numel()).copy_(start);
  receive(frame.slice(0, start.numel()), from);
  return frame;
}

std::shared_ptr<Transport> in_process_transport() {
  return std::make_shared<InProcess>();
}

}  // namespace dingo
