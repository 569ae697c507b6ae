#pragma once

#include <ATen/ATen.h>

#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "dingo/transport/transport.h"

namespace dingo::testing {

/// Has only what a user's own transport must have, and notes each call.
class BareTransport : public Transport {
 public:
  struct Call {
    std::string kind;
    int peer = 0;
    std::int64_t bytes = 0;
  };

  explicit BareTransport(std::shared_ptr<Transport> inner) : inner_(std::move(inner)) {}

  int rank() const override { return inner_->rank(); }
  int size() const override { return inner_->size(); }
  void broadcast(const at::Tensor& tensor) override {
    inner_->broadcast(note("broadcast", 0, tensor));
  }
  void reduce(const at::Tensor& tensor) override { inner_->reduce(note("reduce", 0, tensor)); }
  void send(const at::Tensor& tensor, int to) override {
    inner_->send(note("send", to, tensor), to);
  }
  void receive(const at::Tensor& tensor, int from) override {
    inner_->receive(note("receive", from, tensor), from);
  }

  std::vector<Call> calls;

 protected:
  at::Tensor note(const char* kind, int peer, const at::Tensor& tensor) {
    calls.push_back({kind, peer, static_cast<std::int64_t>(tensor.nbytes())});
    return tensor;
  }
  Transport& inner() { return *inner_; }

 private:
  std::shared_ptr<Transport> inner_;
};

/// Carries frames too.
class RecordingTransport final : public BareTransport {
 public:
  using BareTransport::BareTransport;

  void send_frames(const std::vector<at::Tensor>& by_rank, bool answered) override {
    for (int to = 0; to < std::ssize(by_rank); ++to) {
      if (by_rank[to].defined()) {
        note("frame to", to, by_rank[to]);
      }
    }
    inner().send_frames(by_rank, answered);
  }
  at::Tensor receive_frame(int from) override {
    return note("frame from", from, inner().receive_frame(from));
  }
};

}  // namespace dingo::testing
