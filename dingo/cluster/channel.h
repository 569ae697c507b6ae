#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <exception>
#include <functional>
#include <memory>
#include <vector>

#include "dingo/cluster/message.h"
#include "dingo/transport/transport.h"

namespace dingo {

class Exchange;

/// Calls from rank 0 to handlers on all ranks, which wait in `serve`. Each is one exchange, which
/// no ledger counts. If a handler throws on any rank, the call throws on rank 0.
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
  /// The same with one rank.
  Message call_one(int rank, std::int64_t handler, const Message& request);
  /// The same with each rank in turn.
  std::vector<Message> call_each(std::int64_t handler, const Message& request);
  /// Ends `serve` on the other ranks.
  void close(std::int64_t code);
  /// Makes it throw there, with the cause of `error`, unless the transport itself has failed.
  void abandon(const std::exception_ptr& error);

  /// Answers calls until rank 0 closes the channel, and returns its code.
  std::int64_t serve();

  /// For the library's own use.
  Exchange& exchange() const { return *exchange_; }

 private:
  std::shared_ptr<Exchange> exchange_;
  at::ScalarType type_;
};

}  // namespace dingo
