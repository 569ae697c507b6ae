#include "python/bindings/transports.h"

#include <optional>
#include <utility>

#include "dingo/core/error.h"
#include "dingo/placement/membership.h"
#include "dingo/placement/world.h"
#include "dingo/transport/frames.h"
#include "dingo/transport/gather.h"
#include "dingo/transport/watchdog.h"

namespace dingo::python {
namespace {

/// A dingo_optim._ranks.GroupTransport. Without a deadline only the group's own timeout applies.
class GroupTransport final : public Transport {
 public:
  explicit GroupTransport(const py::object& group, std::shared_ptr<Deadline> deadline = nullptr)
      : group_(hold(group)),
        deadline_(std::move(deadline)),
        rank_(group.attr("rank").cast<int>()),
        size_(group.attr("size").cast<int>()),
        carries_frames_(group.attr("carries_frames").cast<bool>()) {}

  int rank() const override { return rank_; }
  int size() const override { return size_; }
  void broadcast(const at::Tensor& tensor) override { move("a broadcast", "broadcast", tensor, 0); }
  void reduce(const at::Tensor& tensor) override { move("a reduce", "reduce", tensor, 0); }
  void send(const at::Tensor& tensor, int to) override { move("a send", "send", tensor, to); }
  void receive(const at::Tensor& tensor, int from) override {
    move("a receive", "recv", tensor, from);
  }

  void send_frames(const std::vector<at::Tensor>& by_rank, bool answered) override {
    if (!carries_frames_) {
      return Transport::send_frames(by_rank, answered);
    }
    in_time(round_from(rank_), [&] { group_->attr("send_frames")(by_rank, answered); });
  }

  at::Tensor receive_frame(int from) override {
    if (!carries_frames_) {
      return Transport::receive_frame(from);
    }
    at::Tensor frame;
    in_time(round_from(from),
            [&] { frame = group_->attr("receive_frame")(from).cast<at::Tensor>(); });
    return frame;
  }

 private:
  void move(const char* what, const char* operation, const at::Tensor& tensor, int peer) {
    if (tensor.numel() > 0) {
      in_time(what, [&] { group_->attr("move")(operation, tensor, peer); });
    }
  }

  void in_time(const char* what, const std::function<void()>& of_group) {
    const auto call = [&] { in_python(of_group); };
    if (!deadline_) {
      return call();
    }
    deadline_->require_in_step();
    try {
      // Gloo's sends cannot be polled. The wait is there to remember a failure.
      deadline_->wait(what, [&] {
        watchdog_->call_or_exit(deadline_->seconds(), what, call);
        return true;
      });
    } catch (const PythonError& error) {
      const auto cause = [&] { return py::str(error.cause().value()).cast<std::string>(); };
      throw std::runtime_error(text("lost another rank in ", what, ": ", in_python(cause)));
    }
  }

  Held group_;
  std::shared_ptr<Deadline> deadline_;
  std::unique_ptr<Watchdog> watchdog_ = deadline_ ? std::make_unique<Watchdog>() : nullptr;
  int rank_;
  int size_;
  bool carries_frames_;
};

std::unique_ptr<World> mpi_world;

py::capsule capsule_of(std::shared_ptr<Transport> transport) {
  return {new std::shared_ptr(std::move(transport)),
          [](void* held) { delete static_cast<std::shared_ptr<Transport>*>(held); }};
}

py::capsule join_mpi(at::Device device, std::optional<double> timeout) {
  if (!mpi_world) {
    mpi_world = std::make_unique<World>();
  }
  mpi_world->set_timeout(timeout.value_or(World::kDefaultTimeout));
  return capsule_of(mpi_world->transport(device));
}

void leave_mpi(bool failed) {
  if (mpi_world && failed) {
    mpi_world->abort(1);
  }
  mpi_world.reset();
}

}  // namespace

std::shared_ptr<Transport> transport_in(const py::capsule& capsule) {
  return *capsule.get_pointer<std::shared_ptr<Transport>>();
}

std::shared_ptr<Transport> start_group(const std::shared_ptr<Deadline>& deadline) {
  return in_python([&] {
    const py::object group = py::module_::import("dingo_optim._ranks").attr("command_transport")();
    return std::make_shared<GroupTransport>(group, deadline);
  });
}

void bind_transports(py::module_& module) {
  module.def("in_process_transport", [] { return capsule_of(in_process_transport()); });
  module.def("group_transport", [](const py::object& group, std::optional<double> timeout) {
    return capsule_of(std::make_shared<GroupTransport>(
        group, timeout ? std::make_shared<Deadline>(*timeout) : nullptr));
  });
  module.def("launched_by_mpi", [] { return find_launcher().kind == Launcher::Kind::mpi; });
  module.def("join_mpi", join_mpi);
  module.def("leave_mpi", leave_mpi);
  module.def("rank_and_size", [](const py::capsule& held) {
    return std::pair(transport_in(held)->rank(), transport_in(held)->size());
  });
  module.def("gather_texts", [](const py::capsule& held, const std::string& mine) {
    return gather_texts(*transport_in(held), mine);
  });
}

}  // namespace dingo::python
