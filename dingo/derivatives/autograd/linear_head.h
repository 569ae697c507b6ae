#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <functional>
#include <memory>
#include <vector>

#include "dingo/derivatives/row_loss.h"

namespace dingo {

class Model;

/// How a linear model gets from its logits to its output: by nothing, a change of shape, or steps
/// without weights, such as a sigmoid.
struct LinearHead {
  LinearShape shape;
  /// The logits as the model forms them.
  enum class Layout : std::uint8_t { by_row, by_output, vector } layout = Layout::by_row;
  std::vector<std::function<at::Tensor(const at::Tensor&)>> steps = {};
  /// Whether the steps and the loss run in float64 too, whatever the type of the weights.
  bool takes_float64 = false;
  /// If the loss lends the parameters other values, this undoes that. Its graph is then useless.
  std::function<void()> release = nullptr;

  /// A copy of outputs x rows in that layout, and a view the other way round.
  at::Tensor laid_out(const at::Tensor& z) const;
  at::Tensor by_output(const at::Tensor& logits) const;
  /// What `forward` gives when it has formed these logits, which are left as they are.
  at::Tensor output(const at::Tensor& logits) const;
};

/// The model's loss, differentiated by autograd on the logits. Rows whose outputs are coupled get
/// their curvature as blocks if `blocks_fit`, and as a graph otherwise.
std::shared_ptr<const RowLoss> autograd_loss(std::shared_ptr<Model> model,
                                             std::shared_ptr<const LinearHead> head,
                                             bool blocks_fit);

}  // namespace dingo
