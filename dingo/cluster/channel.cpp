#include "dingo/cluster/channel.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <array>
#include <utility>

#include "dingo/core/error.h"
#include "dingo/transport/gather.h"

namespace dingo {
namespace {

constexpr std::int64_t closing = -1;
constexpr std::int64_t abandoning = -2;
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

std::vector<Message> Channel::take_part(const Header& header, Message request) {
  const int rank = transport_->rank();
  const bool to_one = header.rank >= 0;
  const auto other = static_cast<int>(header.rank);
  if (!to_one) {
    for_parts(request, [&](const at::Tensor& part) { transport_->broadcast(bytes_of(part)); });
  } else if (other != 0 && rank == 0) {
    send(request, other);
  } else if (other != 0 && rank == other) {
    request = receive(0);
  }

  const auto answers = [&](int which) { return !to_one || which == other; };
  std::vector<Message> replies;
  failure_ = failure_among(*transport_, [&] {
    if (answers(rank)) {
      replies.push_back(handlers_.at(header.handler)(request));
    }
  });
  if (failure_) {
    return {};
  }

  if (header.rank == all_ranks) {
    for_parts(replies[0], [&](const at::Tensor& part) { transport_->reduce(part); });
  } else if (rank != 0 && answers(rank)) {
    send(replies[0], 0);
  }
  for (int from = 1; rank == 0 && header.rank != all_ranks && from < transport_->size(); ++from) {
    if (answers(from)) {
      replies.push_back(receive(from));
    }
  }
  return replies;
}

// The header goes to everyone, which also keeps idle ranks from timing out.
std::vector<Message> Channel::lead(Header header, const Message& request) {
  header.request = Envelope::of(request);
  amid_call_ = true;
  transport_->broadcast(words_of(header));
  std::vector<Message> replies = take_part(header, packed(request));
  amid_call_ = false;
  if (failure_) {
    std::rethrow_exception(failure_);
  }
  return replies;
}

Message Channel::call(std::int64_t handler, const Message& request) {
  return std::move(lead({handler, all_ranks}, request)[0]);
}

Message Channel::call_one(int rank, std::int64_t handler, const Message& request) {
  return std::move(lead({handler, rank}, request)[0]);
}

std::vector<Message> Channel::call_each(std::int64_t handler, const Message& request) {
  return lead({handler, each_rank}, request);
}

void Channel::close(std::int64_t code) {
  Header header{closing, code};
  transport_->broadcast(words_of(header));
}

void Channel::abandon(const std::exception_ptr& error) {
  if (!amid_call_) {
    Header header{abandoning};
    transport_->broadcast(words_of(header));
    failure_among(*transport_, [&] { std::rethrow_exception(error); });
  }
}

std::int64_t Channel::serve() {
  while (true) {
    Header header;
    transport_->broadcast(words_of(header));
    if (header.handler == closing) {
      return header.rank;
    }
    if (header.handler == abandoning) {
      const std::exception_ptr of_driver = failure_among(*transport_, [] {});
      std::rethrow_exception(failure_ ? failure_ : of_driver);
    }
    take_part(header, header.rank < 0 ? header.request.blank(like_.device()) : Message());
  }
}

}  // namespace dingo
