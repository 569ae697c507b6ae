#pragma once

#include <ATen/core/Tensor.h>

#include <array>
#include <cstdint>
#include <memory>
#include <vector>

#include "dingo/cluster/channel.h"
#include "dingo/derivatives/backend.h"
#include "dingo/problem/problem.h"

namespace dingo {

/// Scores a point on some part of the rows, by an exchange that no ledger counts. It has back ends
/// of its own, so it touches no cache of the method's.
class Scorer {
 public:
  enum class Rows : std::uint8_t { training, validation, test, workers };
  enum class Score : std::uint8_t { loss, accuracy };  ///< The loss has no penalty.

  /// On every rank.
  Scorer(const Problem& problem, Channel& channel);
  Scorer(const Scorer&) = delete;
  Scorer& operator=(const Scorer&) = delete;

  /// One number, or one for each worker that has rows. There is none if the rows do not exist, or
  /// the model does not classify them. `statistics` are those of training mode, or undefined.
  std::vector<double> scores(Rows rows, Score score, const at::Tensor& w,
                             const at::Tensor& statistics);

 private:
  Message answer(const Message& request);

  const Problem* problem_;
  Channel* channel_;
  std::int64_t handler_;
  std::array<std::unique_ptr<Backend>, 3> backends_;  ///< By their rows, once they are needed.
};

}  // namespace dingo
