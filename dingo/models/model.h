#pragma once

#include <torch/nn/module.h>

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "dingo/core/registry.h"
#include "dingo/models/linear_form.h"

namespace dingo {

/// A few of the training rows, on the host.
struct SampleRows {
  at::Tensor x;        ///< In their natural shape, as float64.
  at::Tensor labels;   ///< As float64; zeros if there are none.
  at::Tensor classes;  ///< The labels' numbers, as int64.
};

/// What a model is told about the data when it is built.
struct DataShape {
  std::vector<std::int64_t> input;  ///< Of one row: {features} or {channels, height, width}.
  std::int64_t classes = 0;         ///< Distinct training labels.
  std::vector<std::int64_t> label_shape = {};  ///< Of one row's labels; empty for a single one.
  /// Rows on which to try the model while it is being built; perhaps null.
  std::function<SampleRows()> sample = nullptr;

  std::int64_t features() const;
  std::int64_t outputs() const;
};

/// What a model's loss is given as targets.
enum class Targets : std::uint8_t {
  classes,  ///< int64 from 0 to classes - 1, numbered in the labels' sorted order.
  numbers,  ///< The labels themselves, in the model's type.
  none,     ///< Zeros; the data needs no labels.
};

/// What is known of a loss beyond its formula.
struct LossTraits {
  bool convex = false;          ///< In the model's output.
  Range labels = Range::any();  ///< For targets that are numbers; any other label is refused.
  /// From the output to the labels' scale, for predictions; the output itself if there is none.
  std::function<at::Tensor(const at::Tensor&)> response = nullptr;
  /// Whether it is a negative log-likelihood, whose Hessian gives standard errors.
  bool likelihood = true;
  /// Whether targets that are numbers must come as float64, whatever the type of the weights.
  bool exact_targets = false;
  /// A row's loss times this is its negative log-likelihood, as for a mean over several outputs.
  double likelihood_factor = 1;
};

enum class Mode : std::uint8_t {
  evaluate,
  fixed,  ///< Only the layers with a `running_mean` train: they normalise by each batch, and
          ///< nothing is random.
  train,
};

/// A LibTorch module and a loss. The weights are its trainable parameters, flattened and joined in
/// the order of `parameters()`, and start from the values that the constructor gave them.
class Model : public torch::nn::Module {
 public:
  using Options = NoOptions;

  /// `x` is a batch of rows in their natural shape.
  virtual at::Tensor forward(const at::Tensor& x) = 0;
  /// The loss of each row, or the mean over the rows.
  virtual at::Tensor loss(const at::Tensor& output, const at::Tensor& targets) = 0;

  virtual Targets targets() const { return Targets::classes; }
  /// Each row's class; by default the largest output, or whether a single one is positive.
  /// Undefined if the model does not classify.
  virtual at::Tensor predict(const at::Tensor& output) const;
  /// Whether each row's class is its target; undefined if the model does not classify.
  virtual at::Tensor classified_correctly(const at::Tensor& output,
                                          const at::Tensor& targets) const;
  virtual LossTraits loss_traits() const { return {}; }
  /// A linear model is found to be one without this, which only saves it a call of `loss` at each
  /// point.
  virtual std::optional<LinearForm> linear_form() const { return std::nullopt; }

  /// What the derivatives call; override it if the loss needs the input.
  virtual at::Tensor batch_loss(const at::Tensor& x, const at::Tensor& targets) {
    return loss(forward(x), targets);
  }
  /// The parameters that are optimised: those that require a gradient, each once.
  virtual std::vector<at::Tensor> trainable() const;
  /// Moves the model to a type and device and makes it deterministic (evaluation mode).
  virtual void prepare(at::ScalarType dtype, at::Device device);

  virtual void set_mode(Mode mode);

  /// The trainable parameters that no penalty may cover, since their size means nothing.
  virtual std::vector<at::Tensor> unpenalised() const { return {}; }

  /// What the user should be warned of.
  virtual std::vector<std::string> model_notes() const { return {}; }

  /// A copy of the trainable parameters as one vector.
  at::Tensor weights() const;
  void set_weights(const at::Tensor& w);
};

using ModelRegistry = Registry<Model, const DataShape&>;
ModelRegistry& models();

}  // namespace dingo

#define DINGO_REGISTER_MODEL(Type, name, summary) \
  [[maybe_unused]] static const bool registered_##Type = ::dingo::models().add<Type>(name, summary)
