#include "dingo/transport/nccl_transport.h"

#include "dingo/core/error.h"

#ifdef DINGO_HAS_NCCL

#include <ATen/ops/from_blob.h>
#include <c10/cuda/CUDAGuard.h>
#include <c10/cuda/CUDAStream.h>
#include <nccl.h>

#include <exception>
#include <functional>
#include <iostream>
#include <stdexcept>
#include <utility>

#include "dingo/transport/stream_wait.h"
#include "dingo/transport/watchdog.h"

namespace dingo {
namespace {

void check_nccl(ncclResult_t status) {
  if (status != ncclSuccess) {
    const std::string detail = ncclGetLastError(nullptr);
    throw std::runtime_error(
        text("NCCL failed: ", ncclGetErrorString(status), detail.empty() ? "" : ". ", detail));
  }
}

ncclDataType_t nccl_type(const at::Tensor& tensor) {
  switch (tensor.scalar_type()) {
    case at::kFloat:
      return ncclFloat32;
    case at::kDouble:
      return ncclFloat64;
    case at::kLong:
      return ncclInt64;
    case at::kInt:
      return ncclInt32;
    case at::kByte:
      return ncclUint8;
    default:
      throw std::logic_error(text("NCCL cannot carry a tensor of type ", tensor.scalar_type()));
  }
}

class NcclTransport final : public Transport {
 public:
  NcclTransport(std::shared_ptr<Transport> host, std::shared_ptr<Deadline> deadline, at::Device gpu,
                std::string advice)
      : host_(std::move(host)),
        wait_{host_, std::move(deadline), [this] { comm_.reset(); }, std::move(advice)},
        gpu_(gpu) {
    const c10::cuda::CUDAGuard guard(gpu_);
    ncclUniqueId id{};
    if (rank() == 0) {
      check_nccl(ncclGetUniqueId(&id));
    }
    host_->broadcast(at::from_blob(&id, {sizeof id}, at::kByte));
    run(
        "NCCL's start-up",
        [&] {
          ncclComm_t comm = nullptr;
          const ncclResult_t status = ncclCommInitRank(&comm, size(), id, rank());
          comm_.reset(comm);
          return status;
        },
        [] { return true; });
  }

  // After a failure the communicator is left to the process's end, since aborting it may block.
  ~NcclTransport() override {
    if (!comm_ || wait_.deadline->failed() || std::uncaught_exceptions() > 0) {
      static_cast<void>(comm_.release());  // NOLINT(bugprone-unused-return-value)
      return;
    }
    try {
      run("NCCL's shutdown", [&] { return ncclCommDestroy(comm_.release()); }, [] { return true; });
    } catch (const std::exception& error) {
      std::cerr << "warning: " << error.what() << '\n';
    }
  }

  void progress() override { host_->progress(); }
  void send_frames(const std::vector<at::Tensor>& by_rank, bool answered) override {
    host_->send_frames(by_rank, answered);
  }
  at::Tensor receive_frame(int from) override { return host_->receive_frame(from); }
  int rank() const override { return host_->rank(); }
  int size() const override { return host_->size(); }

  void broadcast(const at::Tensor& tensor) override {
    if (tensor.is_cpu()) {
      return host_->broadcast(tensor);
    }
    exchange("a broadcast", tensor, [&](void* data, size_t count, auto type, auto stream) {
      return ncclBroadcast(data, data, count, type, 0, comm_.get(), stream);
    });
  }

  void reduce(const at::Tensor& tensor) override {
    if (tensor.is_cpu()) {
      return host_->reduce(tensor);
    }
    exchange("a reduce", tensor, [&](void* data, size_t count, auto type, auto stream) {
      return ncclReduce(data, data, count, type, ncclSum, 0, comm_.get(), stream);
    });
  }

  void send(const at::Tensor& tensor, int to) override {
    if (tensor.is_cpu()) {
      return host_->send(tensor, to);
    }
    exchange("a send", tensor, [&](void* data, size_t count, auto type, auto stream) {
      return ncclSend(data, count, type, to, comm_.get(), stream);
    });
  }

  void receive(const at::Tensor& tensor, int from) override {
    if (tensor.is_cpu()) {
      return host_->receive(tensor, from);
    }
    exchange("a receive", tensor, [&](void* data, size_t count, auto type, auto stream) {
      return ncclRecv(data, count, type, from, comm_.get(), stream);
    });
  }

 private:
  // On LibTorch's current stream the exchange follows the kernels that made the tensor.
  template <typename Start>
  void exchange(const char* what, const at::Tensor& tensor, const Start& start) {
    if (tensor.device() != gpu_ || !tensor.is_contiguous()) {
      throw std::logic_error(text(what, " by NCCL needs a contiguous tensor on ", gpu_));
    }
    if (tensor.numel() == 0) {
      return;
    }
    const ncclDataType_t type = nccl_type(tensor);
    const c10::cuda::CUDAGuard guard(gpu_);
    const c10::cuda::CUDAStream stream = c10::cuda::getCurrentCUDAStream(gpu_.index());
    run(
        what, [&] { return start(tensor.data_ptr(), tensor.numel(), type, stream.stream()); },
        [&] { return healthy() && stream.query(); });
  }

  // The communicator is a blocking one, since the other kind starts a thread for each call. A call
  // blocks only while it opens connections, and the watchdog bounds that. The work on the stream is
  // polled.
  void run(const char* what, const std::function<ncclResult_t()>& call,
           const std::function<bool()>& done) {
    wait_.run(
        what,
        [&] {
          watchdog_.call_or_exit(wait_.deadline->seconds(), what, [&] { check_nccl(call()); });
        },
        done);
  }

  bool healthy() const {
    ncclResult_t state = ncclSuccess;
    check_nccl(ncclCommGetAsyncError(comm_.get(), &state));
    check_nccl(state);
    return true;
  }

  std::shared_ptr<Transport> host_;
  StreamWait wait_;
  Watchdog watchdog_;
  at::Device gpu_;
  std::unique_ptr<ncclComm, decltype(&ncclCommAbort)> comm_{nullptr, &ncclCommAbort};
};

}  // namespace

std::shared_ptr<Transport> nccl_transport(const std::shared_ptr<Transport>& host,
                                          const std::shared_ptr<Deadline>& deadline, at::Device gpu,
                                          const std::string& advice) {
  return std::make_shared<NcclTransport>(host, deadline, gpu, advice);
}

}  // namespace dingo

#else

namespace dingo {

std::shared_ptr<Transport> nccl_transport(const std::shared_ptr<Transport>& /*host*/,
                                          const std::shared_ptr<Deadline>& /*deadline*/,
                                          at::Device /*gpu*/, const std::string& /*advice*/) {
  throw InputError(
      "this build has no NCCL, which several ranks on GPUs need. Build against a CUDA wheel of "
      "torch (scripts/setup), use one process, or set device=cpu");
}

}  // namespace dingo

#endif
