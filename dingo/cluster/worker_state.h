#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <map>
#include <span>
#include <string>
#include <vector>

#include "dingo/cluster/channel.h"
#include "dingo/cluster/crew.h"
#include "dingo/problem/problem.h"

namespace dingo {

/// What one process's workers keep between iterations.
class WorkerState {
 public:
  /// Each slot's tensors for all workers of the cluster, stacked on the host, by name.
  using Saved = std::map<std::string, at::Tensor>;

  WorkerState(const Problem& problem, Channel& channel);
  WorkerState(const WorkerState&) = delete;
  WorkerState& operator=(const WorkerState&) = delete;

  /// Throws InputError if there is no room for it. Takes none until it is used.
  Slot add(const std::string& name, std::vector<std::int64_t> shape);
  /// How many copies of all the workers' state rank 0 must have room for; call it before `add`.
  void expect_copies(int copies) { copies_ = copies; }
  /// What a task may need for one worker, as FedNL does for an eigendecomposition in float64.
  std::int64_t working_bytes() const { return working_copies * bytes_each_; }

  /// Of the given local workers; a view if they are consecutive.
  at::Tensor read(Slot slot, std::span<const std::int64_t> workers);
  void write(Slot slot, std::span<const std::int64_t> workers, const at::Tensor& value);
  /// Whether `value` lies in the memory of a slot other than this.
  bool is_anothers(Slot slot, const at::Tensor& value) const;

  // For checkpoints, on rank 0. They bypass the ledger.
  Saved save();
  void restore(const Saved& saved);

 private:
  static constexpr std::int64_t working_copies = 12;

  struct Entry {
    std::string name;
    std::vector<std::int64_t> shape;
    at::Tensor local;

    std::vector<std::int64_t> stacked(std::int64_t workers) const;
  };

  void require_room(const std::string& name, double bytes_each) const;
  const at::Tensor& local(Slot slot);
  template <typename Move>
  void in_pieces(std::size_t slot, const at::Tensor& whole, const Move& move) const;

  const Problem* problem_;
  Exchange* exchange_;
  std::vector<Entry> entries_;
  std::int64_t bytes_each_ = 0;
  int copies_ = 2;  ///< A checkpoint is held twice while it is read.
  std::int64_t fetch_ = 0;
  std::int64_t store_ = 0;
};

}  // namespace dingo
