#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <exception>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "dingo/cluster/answer.h"
#include "dingo/cluster/ledger.h"
#include "dingo/cluster/request.h"
#include "dingo/transport/transport.h"

namespace dingo {

/// The one way in which the ranks of a run talk: a Request goes down, and an Answer comes up. Only
/// rank 0 decides what happens next. The others sit in `serve` and do as each request says, so no
/// rank can end up in a different collective.
///
/// Each way, every rank has one frame. In a star the vectors are in it, or follow it if they are on
/// a GPU. With collectives they follow in a broadcast and a reduce.
class Exchange {
 public:
  using WorkerStep = std::function<Answer(const Request&)>;
  struct Traits {
    bool reducible = false;  ///< Whether all ranks' sums are dense, and alike in shape and type.
    bool counted = false;    ///< Whether the ledger counts it.
  };

  /// `like` has the type and the device of the weights.
  Exchange(Transport& transport, at::Tensor like);
  Exchange(const Exchange&) = delete;
  Exchange& operator=(const Exchange&) = delete;

  // On every rank.
  /// All add the same steps in the same order. Returns the step's number.
  std::int64_t add(WorkerStep step, Traits traits);
  /// Runs `work`, and keeps what it throws for `open`.
  void prepare(const std::function<void()>& work);
  /// Each answer says whether `poll` has become true on its rank.
  void watch(std::function<bool()> poll) { poll_ = std::move(poll); }
  /// From now on every rank's answer reaches the driver as it is.
  void forbid_reduces() { reduces_ = false; }
  /// Called before the first counted step of each iteration.
  void on_turn(std::function<void()> turn) { turn_ = std::move(turn); }
  /// The one that the driver was in when it sent the last request.
  std::int64_t iteration() const { return iteration_; }
  int ranks() const { return transport_->size(); }

  /// On the other ranks: answers until the driver closes, and returns its code.
  std::int64_t serve();

  // On the driver. If a step throws on any rank, the call throws, and the next one may follow.
  /// A first exchange, which finds whether all are prepared and settles the topology. Without it
  /// that is a star.
  void open(const std::string& topology);
  Answer call(const Request& request);
  /// With a request for each of some ranks. The others send an empty answer.
  Answer call(const std::vector<std::optional<Request>>& by_rank);
  void close(std::int64_t code);
  /// Makes `serve` throw, with the cause of `error`, unless the transport itself has failed.
  void abandon(const std::exception_ptr& error);
  void set_iteration(std::int64_t iteration) { iteration_ = iteration; }
  /// Whether the poll is true here, or was on any rank at its last answer.
  bool interrupted();
  Traffic& traffic() { return traffic_; }

 private:
  enum class Order : std::uint8_t;

  PacketWriter packet_for(Order order) const;
  /// Sends the ranks their packets, runs `own` here, and joins the answers.
  Answer lead(Order order, const std::vector<Packet>& packets, const Request* own, bool counted);
  void send_down(Order order, const std::vector<Packet>& packets, bool answered, bool counted);
  /// Every rank's part in an exchange, short of any message.
  Answer work_on(Request request);
  void answer(Order order, PacketReader& in);
  void reduce(const Tensors& sums, bool counted);
  void count(std::int64_t copies, const at::Tensor& message, bool counted);

  Transport* transport_;
  at::Tensor like_;
  std::vector<std::pair<WorkerStep, Traits>> steps_;
  std::function<bool()> poll_;
  std::function<void()> turn_;
  std::exception_ptr unprepared_;
  std::exception_ptr failure_;  ///< This rank's own, in the last exchange.
  std::string cause_;           ///< On the driver: the first rank's that failed in it.
  std::int64_t iteration_ = 0;
  std::int64_t worked_in_ = 0;
  bool collective_ = false;
  bool reduces_ = true;
  bool interrupted_ = false;
  bool amid_call_ = false;
  Traffic traffic_;
};

}  // namespace dingo
