#include "dingo/transport/mpi_transport.h"

#include <ATen/ops/empty.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <stdexcept>
#include <utility>
#include <vector>

#include "dingo/core/error.h"
#include "dingo/transport/frames.h"

#ifdef DINGO_HAS_MPI
#include <mpi.h>

namespace dingo {
namespace {

void check_mpi(int status) {
  if (status != MPI_SUCCESS) {
    std::array<char, MPI_MAX_ERROR_STRING> message{};
    int length = 0;
    MPI_Error_string(status, message.data(), &length);
    throw std::runtime_error(text("MPI failed: ", message.data()));
  }
}

MPI_Datatype mpi_type(const at::Tensor& tensor) {
  switch (tensor.scalar_type()) {
    case at::kFloat:
      return MPI_FLOAT;
    case at::kDouble:
      return MPI_DOUBLE;
    case at::kLong:
      return MPI_INT64_T;
    case at::kInt:
      return MPI_INT32_T;
    case at::kByte:
      return MPI_UINT8_T;
    default:
      throw std::logic_error(text("MPI cannot carry a tensor of type ", tensor.scalar_type()));
  }
}

constexpr int frame_tag = 1;
// Over TCP, Open MPI asks the receiver before it sends more than 64 kB, which costs a round trip.
// Several smaller messages go at once. Beyond some megabytes that trip no longer matters.
constexpr int64_t eager_bytes = 60'000;
constexpr int64_t eager_limit = 256 * eager_bytes;

class MpiTransport final : public Transport {
 public:
  // A communicator of our own keeps our messages apart from those of a program that uses MPI too.
  // MPI_Finalize frees it; MPI_Comm_free is collective, and so could hang after a failure.
  MpiTransport(std::shared_ptr<Deadline> deadline, int piece)
      : deadline_(std::move(deadline)), piece_(piece) {
    MPI_Request request = MPI_REQUEST_NULL;
    check_mpi(MPI_Comm_idup(MPI_COMM_WORLD, &comm_, &request));
    complete("MPI's start-up", request);
    check_mpi(MPI_Comm_set_errhandler(comm_, MPI_ERRORS_RETURN));
    check_mpi(MPI_Comm_rank(comm_, &rank_));
    check_mpi(MPI_Comm_size(comm_, &size_));
  }

  int rank() const override { return rank_; }
  int size() const override { return size_; }

  void broadcast(const at::Tensor& tensor) override {
    exchange("a broadcast", tensor, [&](void* data, int count, auto type, auto* request) {
      return MPI_Ibcast(data, count, type, 0, comm_, request);
    });
  }

  void reduce(const at::Tensor& tensor) override {
    exchange("a reduce", tensor, [&](void* data, int count, auto type, auto* request) {
      return rank_ == 0 ? MPI_Ireduce(MPI_IN_PLACE, data, count, type, MPI_SUM, 0, comm_, request)
                        : MPI_Ireduce(data, nullptr, count, type, MPI_SUM, 0, comm_, request);
    });
  }

  void send(const at::Tensor& tensor, int to) override {
    exchange("a send", tensor, [&](void* data, int count, auto type, auto* request) {
      return MPI_Isend(data, count, type, to, 0, comm_, request);
    });
  }

  void receive(const at::Tensor& tensor, int from) override {
    exchange("a receive", tensor, [&](void* data, int count, auto type, auto* request) {
      return MPI_Irecv(data, count, type, from, 0, comm_, request);
    });
  }

  void send_frames(const std::vector<at::Tensor>& by_rank, bool /*answered*/) override {
    deadline_->require_in_step();
    frames_ = by_rank;
    for (int to = 0; to < std::ssize(frames_); ++to) {
      if (frames_[to].defined()) {
        start_pieces(frames_[to], 0, to, MPI_Isend);
      }
    }
    complete_pieces(round_from(rank_));
  }

  at::Tensor receive_frame(int from) override {
    deadline_->require_in_step();
    start_pieces(first_piece_, 0, from, MPI_Irecv);
    complete_pieces(round_from(from));
    const int64_t length = frame_length(first_piece_);
    if (length <= first_piece_.numel()) {
      return first_piece_.narrow(0, 0, length);
    }
    at::Tensor frame = frames_.emplace_back(at::empty({length}, at::kByte));
    std::memcpy(frame.data_ptr(), first_piece_.data_ptr(), first_piece_.numel());
    start_pieces(frame, first_piece_.numel(), from, MPI_Irecv);
    complete_pieces(round_from(from));
    return frame;
  }

  // MPI moves data only inside its calls, and a finished send may still be in this rank's queue.
  void progress() override {
    int arrived = 0;
    check_mpi(MPI_Iprobe(MPI_ANY_SOURCE, MPI_ANY_TAG, comm_, &arrived, MPI_STATUS_IGNORE));
  }

 private:
  template <typename Start>
  void exchange(const char* what, const at::Tensor& tensor, const Start& start) {
    if (!tensor.is_cpu() || !tensor.is_contiguous()) {
      throw std::logic_error(text(what, " by MPI needs a contiguous CPU tensor"));
    }
    deadline_->require_in_step();
    MPI_Datatype type = mpi_type(tensor);
    for (int64_t first = 0; first < tensor.numel(); first += piece_) {
      const auto count = static_cast<int>(std::min<int64_t>(piece_, tensor.numel() - first));
      void* data = static_cast<char*>(tensor.data_ptr()) + first * tensor.element_size();
      MPI_Request request = MPI_REQUEST_NULL;
      check_mpi(start(data, count, type, &request));
      in_flight_ = tensor;
      complete(what, request);
      in_flight_.reset();
    }
  }

  /// Starts to send or to receive the frame from the byte `first` on.
  template <typename Start>
  void start_pieces(const at::Tensor& frame, int64_t first, int peer, const Start& start) {
    while (first < frame.numel()) {
      const int64_t count =
          std::min<int64_t>(first < eager_limit ? eager_bytes : piece_, frame.numel() - first);
      check_mpi(start(static_cast<char*>(frame.data_ptr()) + first, static_cast<int>(count),
                      MPI_BYTE, peer, frame_tag, comm_, &pieces_.emplace_back()));
      first += count;
    }
  }

  void complete_pieces(const char* what) {
    for (MPI_Request& request : pieces_) {
      complete(what, request);
    }
    pieces_.clear();
    frames_.clear();
  }

  void complete(const char* what, MPI_Request& request) {
    deadline_->wait(what, [&] {
      int done = 0;
      check_mpi(MPI_Test(&request, &done, MPI_STATUS_IGNORE));
      return done != 0;
    });
  }

  std::shared_ptr<Deadline> deadline_;
  int piece_;
  MPI_Comm comm_ = MPI_COMM_NULL;
  int rank_ = 0;
  int size_ = 1;
  at::Tensor in_flight_;  // A collective cannot be cancelled, so its buffer outlives a timeout.
  std::vector<at::Tensor> frames_;  // So do these.
  std::vector<MPI_Request> pieces_;
  at::Tensor first_piece_ = at::empty({eager_bytes}, at::kByte);
};

}  // namespace

bool has_mpi() {
  return true;
}

std::string mpi_version() {
  std::array<char, MPI_MAX_LIBRARY_VERSION_STRING> words{};
  int length = 0;
  check_mpi(MPI_Get_library_version(words.data(), &length));
  const std::string all = words.data();
  return all.substr(0, all.find_first_of(",\n"));
}

void require_mpi() {}

bool start_mpi() {
  int started = 0;
  check_mpi(MPI_Initialized(&started));
  if (started == 0) {
    int provided = 0;
    check_mpi(MPI_Init_thread(nullptr, nullptr, MPI_THREAD_FUNNELED, &provided));
  }
  return started == 0;
}

void finish_mpi() {
  MPI_Finalize();
}

void abort_mpi(int status) {
  MPI_Abort(MPI_COMM_WORLD, status);
  std::_Exit(status);
}

std::shared_ptr<Transport> mpi_transport(std::shared_ptr<Deadline> deadline, int piece) {
  return std::make_shared<MpiTransport>(std::move(deadline), piece);
}

}  // namespace dingo
#else
namespace dingo {

bool has_mpi() {
  return false;
}

std::string mpi_version() {
  return "";
}

void require_mpi() {
  throw InputError(
      "this DINGO was built without MPI, so it cannot join the ranks of mpirun or srun. Start them "
      "with torchrun or --nproc, or install Open MPI and build again");
}

bool start_mpi() {
  require_mpi();
  return false;
}

void finish_mpi() {}

void abort_mpi(int status) {
  std::_Exit(status);
}

std::shared_ptr<Transport> mpi_transport(std::shared_ptr<Deadline> /*deadline*/, int /*piece*/) {
  require_mpi();
  return nullptr;
}

}  // namespace dingo
#endif
