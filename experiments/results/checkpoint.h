#pragma once

#include <filesystem>
#include <optional>
#include <string>

#include "dingo/run/run.h"
#include "experiments/config/experiment.h"

namespace dingo {

/// A run after some iterate. Random draws depend only on the seed, which is in the identity, and
/// on the iteration.
struct Checkpoint {
  static constexpr int format_version = 4;

  int version = format_version;  ///< Of the file that it was read from.
  Identity identity;
  Snapshot snapshot;
  std::string trace;  ///< trace.csv up to the snapshot's line.
  // Of a run that has ended:
  std::optional<Ending> ending;
  std::string stop;  ///< The rules under which it did.
  Ledger spent;
};

void write_checkpoint(const std::filesystem::path& path, const Checkpoint& checkpoint);

/// Throws InputError if the file is damaged, or from a newer program. Tensors are on the CPU.
Checkpoint read_checkpoint(const std::filesystem::path& path);

}  // namespace dingo
