#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <map>
#include <span>
#include <string>

#include "dingo/cluster/exchange.h"
#include "dingo/problem/problem.h"

namespace dingo {

/// The shifts h and the errors e at one rank's ends of the links, which are zero at first. Each has
/// a row for each worker, or one row while all workers have been sent the same.
///
/// Rank 0 has rows for all workers, since it is also the driver's end. So it knows every h, and
/// every e but those of the other ranks' replies.
class LinkMemory {
 public:
  using Saved = std::map<std::string, at::Tensor>;

  LinkMemory(const Problem& problem, Exchange& exchange);
  LinkMemory(const LinkMemory&) = delete;
  LinkMemory& operator=(const LinkMemory&) = delete;

  /// `what` is 'h' or 'e'. A piece of another size is another piece.
  static std::string name_of(bool up, char what, std::initializer_list<std::int64_t> piece);

  /// The rows of these workers, or the common one if there are none.
  at::Tensor read(const std::string& name, std::span<const std::int64_t> workers,
                  std::int64_t size);
  void write(const std::string& name, std::span<const std::int64_t> workers,
             const at::Tensor& rows);
  /// Whether the workers have been sent different things.
  bool differs_down() const;
  /// Throws InputError unless so many more numbers fit for each worker.
  void require_room(std::int64_t numbers) const;

  // For checkpoints, on rank 0. They bypass the ledger.
  Saved save();
  /// Takes those that it knows by their names.
  void restore(const Saved& saved);

 private:
  at::Tensor& rows_for_each(const std::string& name, std::int64_t size);
  at::Tensor places(std::span<const std::int64_t> workers) const;

  const Problem* problem_;
  Exchange* exchange_;
  Saved kept_;
  std::int64_t fetch_ = 0;
  std::int64_t store_ = 0;
};

}  // namespace dingo
