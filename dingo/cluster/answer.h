#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <numeric>
#include <optional>
#include <string>
#include <vector>

#include "dingo/cluster/message.h"
#include "dingo/cluster/parcel.h"
#include "dingo/cluster/replies.h"
#include "dingo/cluster/trainer.h"
#include "dingo/cluster/wire.h"
#include "dingo/solvers/solver.h"

namespace dingo {

/// The workers who have replied together, and their shares of all the rows.
struct Members {
  std::vector<std::int64_t> workers;
  std::vector<double> shares;
};

/// Their reply as it travels up a link that compresses.
struct Shipment {
  Members members;
  std::vector<ReplyPart::Kind> kinds = {};
  std::vector<Parcel> parcels = {};
};

/// Throws InputError unless the part of this number has an entry for each of so many workers.
void require_one_each(const ReplyPart& part, std::int64_t number, std::int64_t workers);

/// What an answer says of itself, for the ledger and the trace. No method sees it.
struct Counters {
  std::int64_t bytes = 0;          ///< Of the workers' replies together, without their numbers.
  std::int64_t largest_bytes = 0;  ///< Of one worker's reply.
  std::int64_t products = 0;
  SolverTally solves = {};
  /// The ranks whose answer begins with the gradient at the current point.
  std::int64_t evaluated = 0;
  std::vector<double> values = {};  ///< Their share of f there, and then of each term.

  void add(const Counters& more);
};

/// What comes up in an exchange. Answers are joined as they come: first those of a rank's crews,
/// and then those of the ranks.
class Answer {
 public:
  using Kind = ReplyPart::Kind;

  struct Part {
    std::string name;
    Kind kind = Kind::summed;
    at::ScalarType type = at::kDouble;  ///< In which a sum travels, and reaches the driver.
    at::Tensor sum = {};                ///< Unless it is gathered. An average is not yet divided.
    /// The workers' own, as their crews gave them. A sum keeps them while they are shorter than it,
    /// and they then travel in its place.
    Tensors blocks = {};
    std::optional<std::int64_t> block_bytes = std::nullopt;  ///< If a sum has all its blocks.
  };

  /// A rank's sum over its workers, with vectors of this type. A gathered one is a block instead.
  static Answer of(const Message& reply, at::ScalarType type, Kind kind = Kind::summed);
  /// Only numbers, which add to those of any other answer.
  static Answer of_numbers(std::vector<double> numbers);
  /// A crew's. `like` has the type and the device of the weights.
  static Answer of(const Members& members, const Reply& reply, const at::TensorOptions& like,
                   bool remote);

  /// Throws InputError if the two do not fit together.
  void join(Answer more);

  /// The inverses of `of`, once all answers are joined.
  Message message() const;
  Replies replies(const at::TensorOptions& like) const;

  /// The sums, for a reduce, which may overwrite them. Each has its part's type.
  Tensors take_sums();
  void put_sums(Tensors sums);

  void write(PacketWriter& out) const;
  static Answer read(PacketReader& in, const at::TensorOptions& like);

  std::vector<Part> parts;
  std::vector<double> numbers;  ///< They are summed.
  Counters counters;
  Trainer::Report trained;
  std::vector<Shipment> shipments;  ///< Until the driver's link has made parts of them.

  /// Of all the rows, for the workers that have answered one by one.
  double share() const { return std::reduce(shares_.begin(), shares_.end()); }

 private:
  /// Of crews, in the order of the blocks.
  std::vector<std::int64_t> workers_;
  std::vector<double> shares_;
  bool empty_ = true;  ///< Whether nobody has answered yet.
};

}  // namespace dingo
