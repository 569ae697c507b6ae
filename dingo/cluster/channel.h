#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <exception>
#include <functional>
#include <vector>

#include "dingo/cluster/message.h"
#include "dingo/transport/transport.h"

namespace dingo {

/// Calls from rank 0 to handlers on all ranks. Only rank 0 decides what happens next: the others
/// sit in `serve` and do as each call's header says, so no rank can end up in a different
/// collective. If a handler throws on any rank, the call throws on rank 0.
class Channel {
 public:
  using Handler = std::function<Message(const Message&)>;

  /// `like` has the type and the device of the weights.
  Channel(Transport& transport, const at::Tensor& like);

  /// Every rank adds the same handlers in the same order. Returns the handler's number.
  std::int64_t add(Handler handler);
  /// The same, for replies whose vectors travel in another type than the weights'.
  std::int64_t add_in(at::ScalarType type, Handler handler);

  /// Broadcasts the request, runs the handler on every rank and returns the sum of the replies.
  Message call(std::int64_t handler, const Message& request);
  /// The same with one rank, by point-to-point messages.
  Message call_one(int rank, std::int64_t handler, const Message& request);
  /// Broadcasts the request and returns every rank's own reply, by rank.
  std::vector<Message> call_each(std::int64_t handler, const Message& request);
  /// Ends `serve` on the other ranks.
  void close(std::int64_t code);
  /// Makes it throw there, with the cause of `error`, unless the transport itself has failed.
  void abandon(const std::exception_ptr& error);

  /// Answers calls until rank 0 closes the channel, and returns its code.
  std::int64_t serve();

 private:
  struct Envelope;
  struct Header;

  void send(Message message, int rank);
  Message receive(int rank);
  /// Every rank's part in a call. The replies are whole only on rank 0.
  std::vector<Message> take_part(const Header& header, Message request);
  std::vector<Message> lead(Header header, const Message& request);

  Transport* transport_;
  at::Tensor like_;
  std::vector<Handler> handlers_;
  std::exception_ptr failure_;  ///< Of the last call.
  bool amid_call_ = false;
};

}  // namespace dingo
