#pragma once

#include <filesystem>
#include <optional>
#include <string>

#include "dingo/run/run.h"
#include "experiments/config/experiment.h"
#include "experiments/support/sharing.h"

namespace dingo {

/// A run after some iterate. Random draws depend only on the seed, which is in the identity, and
/// on the iteration.
struct Checkpoint {
  static constexpr int format_version = 4;

  int version = format_version;  ///< Of the file that it was read from.
  Identity identity;
  Snapshot snapshot;
  std::string trace;  ///< trace.csv up to the snapshot's line.
  Sharing sharing;
  // Of a run that has ended:
  std::optional<Ending> ending;
  std::string stop;  ///< The rules under which it did.
  Ledger spent;
  std::optional<double> wall_seconds;  ///< Only if it went from start to end at once.
};

void write_checkpoint(const std::filesystem::path& path, const Checkpoint& checkpoint);

/// Throws InputError if the file is damaged, or from a newer program. Tensors are on the CPU.
Checkpoint read_checkpoint(const std::filesystem::path& path);

/// All but its tensors, for another process of this program.
std::string checkpoint_head(const Checkpoint& checkpoint);
Checkpoint read_checkpoint_head(std::string_view bytes);

}  // namespace dingo
