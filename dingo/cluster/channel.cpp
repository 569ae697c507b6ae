#include "dingo/cluster/channel.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <array>
#include <utility>

#include "dingo/core/error.h"

namespace dingo {
namespace {

constexpr std::int64_t closing = -1;
constexpr std::int64_t all_ranks = -1;
constexpr std::int64_t each_rank = -2;

template <typename Plain>
at::Tensor words_of(Plain& plain) {
  return at::from_blob(&plain, {sizeof(Plain) / sizeof(std::int64_t)}, at::kLong);
}

/// Calls `move` on each part of the message that is not empty, as a tensor.
template <typename Move>
void for_parts(Message& message, const Move& move) {
  if (message.vectors.defined() && message.vectors.numel() > 0) {
    move(message.vectors);
  }
  if (!message.numbers.empty()) {
    move(at::from_blob(message.numbers.data(), {std::ssize(message.numbers)}, at::kDouble));
  }
}

/// What is only copied can travel as bytes, which every transport carries.
at::Tensor bytes_of(const at::Tensor& part) {
  return part.as_strided({part.numel()}, {1}).view(at::kByte);
}

Message packed(Message message) {
  if (message.vectors.defined()) {
    message.vectors = message.vectors.detach().contiguous();
  }
  return message;
}

}  // namespace

/// What a rank must know to make room for a message.
struct Channel::Envelope {
  std::int64_t numbers = 0;
  std::int64_t dimensions = -1;  ///< Of the vectors; -1 if there are none.
  std::int64_t type = 0;
  std::int64_t on_host = 0;
  std::array<std::int64_t, 8> sizes{};

  static Envelope of(const Message& message) {
    const at::Tensor& vectors = message.vectors;
    Envelope envelope{.numbers = std::ssize(message.numbers)};
    if (!vectors.defined()) {
      return envelope;
    }
    if (vectors.dim() > std::ssize(envelope.sizes)) {
      throw InputError(text("a message's tensor may have at most ", envelope.sizes.size(),
                            " dimensions, not ", vectors.dim()));
    }
    envelope.dimensions = vectors.dim();
    envelope.type = static_cast<std::int64_t>(vectors.scalar_type());
    envelope.on_host = vectors.is_cpu() ? 1 : 0;
    std::ranges::copy(vectors.sizes(), envelope.sizes.begin());
    return envelope;
  }

  Message blank(at::Device device) const {
    Message message{.numbers = std::vector<double>(numbers)};
    if (dimensions >= 0) {
      message.vectors = at::empty(at::IntArrayRef(sizes.data(), dimensions),
                                  at::device(on_host != 0 ? at::Device(at::kCPU) : device)
                                      .dtype(static_cast<at::ScalarType>(type)));
    }
    return message;
  }
};

struct Channel::Header {
  std::int64_t handler = closing;
  std::int64_t rank = all_ranks;  ///< Or the code, when closing.
  Envelope request = {};
};

Channel::Channel(Transport& transport, const at::Tensor& like)
    : transport_(&transport), like_(like) {}

std::int64_t Channel::add(Handler handler) {
  return add_in(like_.scalar_type(), std::move(handler));
}

std::int64_t Channel::add_in(at::ScalarType type, Handler handler) {
  handlers_.emplace_back([type, handler = std::move(handler)](const Message& request) {
    Message reply = handler(request);
    if (reply.vectors.defined()) {
      // A reduce overwrites it, so it is copied unless nothing else refers to it.
      const bool shared = reply.vectors.use_count() > 1 ||
                          reply.vectors.storage().use_count() > 1 ||
                          !reply.vectors.storage().resizable();
      reply.vectors = reply.vectors.to(type, false, shared);
    }
    return packed(std::move(reply));
  });
  return std::ssize(handlers_) - 1;
}

Message Channel::answer_broadcast(std::int64_t handler, Message request) {
  for_parts(request, [&](const at::Tensor& part) { transport_->broadcast(bytes_of(part)); });
  return handlers_.at(handler)(request);
}

Message Channel::answer_together(std::int64_t handler, Message request) {
  Message reply = answer_broadcast(handler, std::move(request));
  for_parts(reply, [&](const at::Tensor& part) { transport_->reduce(part); });
  return reply;
}

void Channel::send(Message message, int rank) {
  Envelope envelope = Envelope::of(message);
  transport_->send(words_of(envelope), rank);
  for_parts(message, [&](const at::Tensor& part) { transport_->send(bytes_of(part), rank); });
}

Message Channel::receive(int rank) {
  Envelope envelope;
  transport_->receive(words_of(envelope), rank);
  Message message = envelope.blank(like_.device());
  for_parts(message, [&](const at::Tensor& part) { transport_->receive(bytes_of(part), rank); });
  return message;
}

Message Channel::call(std::int64_t handler, const Message& request) {
  Header header{handler, all_ranks, Envelope::of(request)};
  transport_->broadcast(words_of(header));
  return answer_together(handler, packed(request));
}

Message Channel::call_one(int rank, std::int64_t handler, const Message& request) {
  // The header goes to everyone, which also keeps idle ranks from timing out.
  Header header{handler, rank};
  transport_->broadcast(words_of(header));
  if (rank == 0) {
    return handlers_.at(handler)(packed(request));
  }
  send(packed(request), rank);
  return receive(rank);
}

std::vector<Message> Channel::call_each(std::int64_t handler, const Message& request) {
  Header header{handler, each_rank, Envelope::of(request)};
  transport_->broadcast(words_of(header));
  std::vector<Message> replies{answer_broadcast(handler, packed(request))};
  for (int rank = 1; rank < transport_->size(); ++rank) {
    replies.push_back(receive(rank));
  }
  return replies;
}

void Channel::close(std::int64_t code) {
  Header header{closing, code};
  transport_->broadcast(words_of(header));
}

std::int64_t Channel::serve() {
  while (true) {
    Header header;
    transport_->broadcast(words_of(header));
    if (header.handler == closing) {
      return header.rank;
    }
    if (header.rank == all_ranks) {
      answer_together(header.handler, header.request.blank(like_.device()));
    } else if (header.rank == each_rank) {
      send(answer_broadcast(header.handler, header.request.blank(like_.device())), 0);
    } else if (header.rank == transport_->rank()) {
      send(handlers_.at(header.handler)(receive(0)), 0);
    }
  }
}

}  // namespace dingo
