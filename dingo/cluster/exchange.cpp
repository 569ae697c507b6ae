#include "dingo/cluster/exchange.h"

#include <ATen/ATen.h>

#include <set>
#include <stdexcept>
#include <utility>

#include "dingo/cluster/topology.h"
#include "dingo/core/error.h"
#include "dingo/transport/frames.h"
#include "dingo/transport/gather.h"

namespace dingo {

/// What a frame from the driver asks for.
enum class Exchange::Order : std::uint8_t {
  idle,       ///< An empty answer. It keeps a rank from timing out, and brings its signals up.
  work,       ///< An answer to the request.
  broadcast,  ///< The same, where the attachment comes by a broadcast.
  reduce,     ///< That too, and the answer's sums go up by a reduce.
  close,
  abandon,
};

namespace {

constexpr std::int64_t opening_step = 0;

/// For each tensor: its type, whether it is on the host, its dimensions and its sizes.
std::vector<std::int64_t> shapes_of(const Tensors& tensors) {
  std::vector<std::int64_t> shapes;
  for (const at::Tensor& tensor : tensors) {
    shapes.insert(shapes.end(), {static_cast<std::int64_t>(tensor.scalar_type()),
                                 tensor.is_cpu() ? 1 : 0, tensor.dim()});
    shapes.insert(shapes.end(), tensor.sizes().begin(), tensor.sizes().end());
  }
  return shapes;
}

Tensors zeros_with(at::IntArrayRef shapes, at::Device device) {
  Tensors zeros;
  for (; !shapes.empty(); shapes = shapes.slice(3 + shapes[2])) {
    zeros.push_back(at::zeros(shapes.slice(3, shapes[2]),
                              at::device(shapes[1] == 1 ? at::Device(at::kCPU) : device)
                                  .dtype(static_cast<at::ScalarType>(shapes[0]))));
  }
  return zeros;
}

}  // namespace

Exchange::Exchange(Transport& transport, at::Tensor like)
    : transport_(&transport), like_(std::move(like)) {
  const auto say_where = [this](const Request&) {
    if (unprepared_) {
      std::rethrow_exception(unprepared_);
    }
    return Answer::of({at::full({1}, ranks() > 1 ? host_number() : 0, at::kLong)}, at::kLong,
                      Answer::Kind::gathered);
  };
  add(say_where, {});
}

std::int64_t Exchange::add(WorkerStep step, Traits traits) {
  steps_.emplace_back(std::move(step), traits);
  return std::ssize(steps_) - 1;
}

void Exchange::prepare(const std::function<void()>& work) {
  unprepared_ = failure_of(work);
}

void Exchange::open(const std::string& topology) {
  const Answer answer = call(Request{.step = opening_step});
  std::set<std::int64_t> hosts;
  for (const at::Tensor& host : answer.parts[0].blocks) {
    hosts.insert(host.item<std::int64_t>());
  }
  const Layout layout{ranks(), std::ssize(hosts), !like_.is_cpu(), bytes_of_one(like_)};
  collective_ = uses_collectives(topology, layout) && ranks() > 1;
  traffic_.topology = collective_ ? "collective" : "star";
}

bool Exchange::interrupted() {
  return interrupted_ = interrupted_ || (poll_ && poll_());
}

PacketWriter Exchange::packet_for(Order order) const {
  PacketWriter out(like_.device(), order == Order::broadcast || order == Order::reduce);
  out.count(static_cast<std::int64_t>(order));
  out.count(iteration_);
  return out;
}

void Exchange::count(std::int64_t copies, const at::Tensor& message, bool counted) {
  if (message.defined()) {
    (counted ? traffic_.messages : traffic_.other_messages) += copies;
    (counted ? traffic_.bytes : traffic_.other_bytes) += copies * bytes_of_one(message);
  }
}

Answer Exchange::call(const Request& request) {
  const Traits traits = steps_.at(request.step).second;
  const Order order = !collective_                   ? Order::work
                      : traits.reducible && reduces_ ? Order::reduce
                                                     : Order::broadcast;
  Packet packet;
  if (ranks() > 1) {
    PacketWriter out = packet_for(order);
    request.write(out);
    packet = out.seal();
  }
  return lead(order, std::vector(ranks(), packet), &request, traits.counted);
}

Answer Exchange::call(const std::vector<std::optional<Request>>& by_rank) {
  std::vector<Packet> packets(ranks());
  bool counted = false;
  for (int rank = 0; rank < ranks(); ++rank) {
    const std::optional<Request>& request = by_rank.at(rank);
    counted = counted || (request && steps_.at(request->step).second.counted);
    if (rank > 0) {
      PacketWriter out = packet_for(request ? Order::work : Order::idle);
      if (request) {
        request->write(out);
      }
      packets[rank] = out.seal();
    }
  }
  const std::optional<Request>& own = by_rank[0];
  return lead(Order::work, packets, own ? &*own : nullptr, counted);
}

void Exchange::send_down(Order order, const std::vector<Packet>& packets, bool answered,
                         bool counted) {
  if (ranks() == 1) {
    return;
  }
  Tensors frames(ranks());
  for (int rank = 1; rank < ranks(); ++rank) {
    count(1, frames[rank] = packets[rank].frame, counted);
    count(1, packets[rank].attachment, counted);
  }
  transport_->send_frames(frames, answered);
  for (int rank = 1; rank < ranks(); ++rank) {
    if (const at::Tensor& attachment = packets[rank].attachment; attachment.defined()) {
      if (order != Order::work) {
        return transport_->broadcast(attachment);
      }
      transport_->send(attachment, rank);
    }
  }
}

Answer Exchange::work_on(Request request) {
  const auto& [step, traits] = steps_.at(request.step);
  if (traits.counted && std::exchange(worked_in_, iteration_) != iteration_ && turn_) {
    turn_();
  }
  request.iteration = iteration_;
  return step(request);
}

void Exchange::reduce(const Tensors& sums, bool counted) {
  for (const at::Tensor& sum : sums) {
    if (sum.numel() > 0) {
      transport_->reduce(sum.is_complex() ? at::view_as_real(sum) : sum);
      count(ranks() - 1, sum, counted);
    }
  }
}

Answer Exchange::lead(Order order, const std::vector<Packet>& packets, const Request* own,
                      bool counted) {
  if (std::exchange(amid_call_, ranks() > 1)) {
    throw_out_of_step();
  }
  send_down(order, packets, true, counted);
  Answer all;
  Tensors sums;
  failure_ = failure_of([&] {
    all = own != nullptr ? work_on(*own) : all;
    sums = order == Order::reduce ? all.take_sums() : sums;
  });
  cause_ = failure_ ? cause_on_rank(0, failure_) : "";
  bool shapes_known = !failure_;
  std::vector<std::int64_t> common = shapes_of(sums);
  std::vector<int> failed;
  std::exception_ptr mismatch;
  for (int rank = 1; rank < ranks(); ++rank) {
    const at::Tensor frame = transport_->receive_frame(rank);
    PacketReader in(frame, like_.device());
    if (in.attachment().defined()) {
      transport_->receive(in.attachment(), rank);
    }
    count(1, frame, counted);
    count(1, in.attachment(), counted);
    if (const std::string cause = in.words(); !cause.empty()) {
      cause_ = cause_.empty() ? cause : cause_;
      failed.push_back(rank);
      continue;
    }
    interrupted_ = in.count() == 1 || interrupted_;
    const std::vector<std::int64_t> shapes = in.counts();
    if (std::exchange(shapes_known, true) && shapes != common) {
      throw std::runtime_error(text("the reply of rank ", rank,
                                    " differs from another's in shape or type, ",
                                    "so they cannot be reduced"));
    }
    common = shapes;
    if (cause_.empty() && !mismatch) {
      mismatch = failure_of([&] { all.join(Answer::read(in, like_.options())); });
    }
  }

  if (order == Order::reduce) {
    // The healthy ranks are in the reduce already. The others learn its shapes, and join with
    // zeros.
    if (!failed.empty()) {
      PacketWriter out(like_.device());
      out.counts(common);
      std::vector<Packet> to_failed(ranks());
      for (const int rank : failed) {
        to_failed[rank] = out.seal();
      }
      send_down(Order::work, to_failed, false, false);
    }
    reduce(failure_ ? zeros_with(common, like_.device()) : sums, counted);
  }
  amid_call_ = false;
  if (!cause_.empty() || mismatch) {
    std::rethrow_exception(failure_ ? failure_ : cause_.empty() ? mismatch : failure_with(cause_));
  }
  if (order == Order::reduce) {
    all.put_sums(std::move(sums));
  }
  return all;
}

void Exchange::answer(Order order, PacketReader& in) {
  if (in.attachment().defined()) {
    order == Order::work ? transport_->receive(in.attachment(), 0)
                         : transport_->broadcast(in.attachment());
  }
  const bool reduces = order == Order::reduce;
  Tensors sums;
  Packet packet;
  failure_ = failure_of([&] {
    Request request = order == Order::idle ? Request() : Request::read(in);
    request.remote = !reduces;
    Answer own = order == Order::idle ? Answer() : work_on(std::move(request));
    sums = reduces ? own.take_sums() : sums;
    PacketWriter out(like_.device());
    out.words("");  // The cause of a failure.
    out.count(interrupted() ? 1 : 0);
    out.counts(shapes_of(sums));
    own.write(out);
    packet = out.seal();
  });
  if (failure_) {
    PacketWriter out(like_.device());
    out.words(cause_on_rank(transport_->rank(), failure_));
    packet = out.seal();
  }
  transport_->send_frames({packet.frame}, true);
  if (packet.attachment.defined()) {
    transport_->send(packet.attachment, 0);
  }
  if (reduces && failure_) {
    const std::vector<std::int64_t> shapes =
        PacketReader(transport_->receive_frame(0), like_.device()).counts();
    reduce(zeros_with(shapes, like_.device()), false);
  } else {
    reduce(sums, false);
  }
}

std::int64_t Exchange::serve() {
  while (true) {
    PacketReader in(transport_->receive_frame(0), like_.device());
    const auto order = static_cast<Order>(in.count());
    iteration_ = in.count();
    if (order == Order::close) {
      return in.count();
    }
    if (order == Order::abandon) {
      std::rethrow_exception(failure_ ? failure_ : failure_with(in.words()));
    }
    answer(order, in);
  }
}

void Exchange::close(std::int64_t code) {
  PacketWriter out = packet_for(Order::close);
  out.count(code);
  send_down(Order::close, std::vector(ranks(), out.seal()), false, false);
}

void Exchange::abandon(const std::exception_ptr& error) {
  if (!amid_call_) {
    PacketWriter out = packet_for(Order::abandon);
    out.words(cause_.empty() ? cause_on_rank(0, error) : cause_);
    send_down(Order::abandon, std::vector(ranks(), out.seal()), false, false);
  }
}

}  // namespace dingo
