#pragma once

#include <torch/nn/module.h>
#include <torch/nn/pimpl.h>

#include <cstdint>
#include <functional>
#include <memory>

#include "dingo/library/settings.h"
#include "dingo/models/model.h"
#include "dingo/problem/problem.h"
#include "dingo/run/run.h"

namespace dingo {

struct MinimizeOptions {
  MethodRegistry::Factory method = method_named("dingo");
  ObjectiveOptions objective = {};
  PartitionOptions cluster = {};
  StopOptions stop = {};
  std::int64_t seed = 0;
  std::function<void(const Snapshot&)> on_row = nullptr;     ///< Called after each iterate.
  std::function<bool(const Snapshot&)> stop_when = nullptr;  ///< The same; true ends the run.
  std::int64_t observe_every = 1;                            ///< As in RunOptions.
  LinkOptions link = {};  ///< Compression, participation and drop-outs.
  std::optional<NetworkOptions> network = std::nullopt;
  std::vector<Metric> metrics = {};
};

/// Minimises the mean loss plus (l2/2)|w|^2 on workers in this process, from the model's present
/// weights and in their type and on their device. The model is left in evaluation mode, holding the
/// last iterate, or its first weights if the run diverged. LibTorch's generator and settings are
/// left as they were, and TF32 is off meanwhile. `x` holds rows in their natural shape, or is a
/// sparse matrix; `y` holds labels, or is undefined.
RunSummary minimize(const std::shared_ptr<Model>& model, const at::Tensor& x, const at::Tensor& y,
                    const MinimizeOptions& options = {});

/// The loss of each row, or their mean, from some rows of x and the same rows of y.
using BatchLoss = std::function<at::Tensor(const at::Tensor& x, const at::Tensor& y)>;

/// The same for any module, which `loss` calls. `y` may have any shape with one entry for each row.
RunSummary minimize(const std::shared_ptr<torch::nn::Module>& module, const BatchLoss& loss,
                    const at::Tensor& x, const at::Tensor& y, const MinimizeOptions& options = {});

template <typename Contained>
RunSummary minimize(const torch::nn::ModuleHolder<Contained>& module, const BatchLoss& loss,
                    const at::Tensor& x, const at::Tensor& y, const MinimizeOptions& options = {}) {
  return minimize(module.ptr(), loss, x, y, options);
}

}  // namespace dingo
