#include "dingo/cluster/channel.h"

#include <ATen/ATen.h>

#include <array>
#include <utility>

namespace dingo {
namespace {

constexpr std::int64_t closing = -1;
constexpr std::int64_t all_ranks = -1;

/// Calls `move` on each part of the message that is not empty, as a tensor.
template <typename Move>
void for_parts(Message& message, const Move& move) {
  if (message.vectors.defined()) {
    move(message.vectors);
  }
  if (!message.numbers.empty()) {
    move(at::from_blob(message.numbers.data(), {std::ssize(message.numbers)}, at::kDouble));
  }
}

}  // namespace

Message message(const std::vector<at::Tensor>& vectors, std::vector<double> numbers) {
  return {vectors.empty() ? at::Tensor() : at::vstack(vectors), std::move(numbers)};
}

std::vector<double> to_numbers(const at::Tensor& values) {
  const at::Tensor host = values.to(at::kCPU, at::kDouble).contiguous();
  return {host.const_data_ptr<double>(), host.const_data_ptr<double>() + host.numel()};
}

struct Channel::Header {
  std::int64_t handler = closing;
  std::int64_t rank = all_ranks;  ///< Or the code, when closing.
  std::int64_t vectors = 0;
  std::int64_t numbers = 0;
};

Channel::Channel(Transport& transport, const at::Tensor& like)
    : transport_(&transport), like_(like) {}

std::int64_t Channel::add(Handler handler) {
  handlers_.push_back(std::move(handler));
  return std::ssize(handlers_) - 1;
}

void Channel::broadcast_header(Header& header) {
  transport_->broadcast(at::from_blob(&header, {sizeof(Header) / sizeof(std::int64_t)}, at::kLong));
}

Message Channel::blank(std::int64_t vectors, std::int64_t numbers) const {
  return {vectors == 0 ? at::Tensor() : like_.new_empty({vectors, like_.numel()}),
          std::vector<double>(numbers)};
}

Message Channel::answer(std::int64_t handler, const Message& request) {
  Message reply = handlers_.at(handler)(request);
  if (reply.vectors.defined()) {
    // A copy, because a reduce overwrites it.
    reply.vectors = reply.vectors.to(like_.scalar_type(), false, true).contiguous();
  }
  return reply;
}

Message Channel::answer_together(std::int64_t handler, Message request) {
  for_parts(request, [&](const at::Tensor& part) { transport_->broadcast(part); });
  Message reply = answer(handler, request);
  for_parts(reply, [&](const at::Tensor& part) { transport_->reduce(part); });
  return reply;
}

Message Channel::call(std::int64_t handler, const Message& request) {
  Header header{handler, all_ranks, request.vector_count(), std::ssize(request.numbers)};
  broadcast_header(header);
  return answer_together(handler, request);
}

Message Channel::call_one(int rank, std::int64_t handler, const Message& request) {
  // The header goes to everyone, which also keeps idle ranks from timing out.
  Header header{handler, rank, request.vector_count(), std::ssize(request.numbers)};
  broadcast_header(header);
  if (rank == 0) {
    return answer(handler, request);
  }
  Message outgoing = request;
  for_parts(outgoing, [&](const at::Tensor& part) { transport_->send(part, rank); });
  std::array<std::int64_t, 2> shape{};
  transport_->receive(at::from_blob(shape.data(), {2}, at::kLong), rank);
  Message reply = blank(shape[0], shape[1]);
  for_parts(reply, [&](const at::Tensor& part) { transport_->receive(part, rank); });
  return reply;
}

void Channel::close(std::int64_t code) {
  Header header{closing, code};
  broadcast_header(header);
}

std::int64_t Channel::serve() {
  while (true) {
    Header header;
    broadcast_header(header);
    if (header.handler == closing) {
      return header.rank;
    }
    if (header.rank == all_ranks) {
      answer_together(header.handler, blank(header.vectors, header.numbers));
    } else if (header.rank == transport_->rank()) {
      Message request = blank(header.vectors, header.numbers);
      for_parts(request, [&](const at::Tensor& part) { transport_->receive(part, 0); });
      Message reply = answer(header.handler, request);
      transport_->send(at::tensor({reply.vector_count(), std::ssize(reply.numbers)}, at::kLong), 0);
      for_parts(reply, [&](const at::Tensor& part) { transport_->send(part, 0); });
    }
  }
}

}  // namespace dingo
