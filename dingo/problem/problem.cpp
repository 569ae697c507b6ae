#include "dingo/problem/problem.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <utility>
#include <variant>

#include "dingo/core/error.h"
#include "dingo/derivatives/block_loss.h"
#include "dingo/derivatives/determinism.h"
#include "dingo/placement/gpu.h"
#include "dingo/problem/closed_form_probe.h"
#include "dingo/problem/residence.h"
#include "dingo/problem/sharding.h"

namespace dingo {
namespace {

std::vector<double> distinct_labels(std::vector<double> labels) {
  std::ranges::sort(labels);
  labels.erase(std::unique(labels.begin(), labels.end()), labels.end());
  return labels;
}

void require_table(const Table& table, const Dataset& data, const char* part) {
  const auto size =
      std::visit([](const auto& values) { return std::ssize(values); }, table.features);
  const std::int64_t features = data.train.width();
  if (table.rows < 1 || features < 1 || size != table.rows * features ||
      (!table.labels.empty() && std::ssize(table.labels) != table.rows)) {
    throw InputError(text(data.name, ": the ", part, " data has ", table.rows, " rows, ", size,
                          " values and ", table.labels.size(),
                          " labels, which do not make rows of ", features, " features"));
  }
}

void require_labels(const Dataset& data, Targets targets, const std::vector<double>& classes) {
  if (targets != Targets::none && classes.empty()) {
    throw InputError(text(data.name, ": the model needs labels, and the data has none"));
  }
  if (targets == Targets::numbers && !data.label_names.empty()) {
    throw InputError(text(data.name, ": the model fits numbers, but the labels are text, such as '",
                          data.label_names.front(), "'"));
  }
  if (targets != Targets::classes) {
    return;
  }
  if (classes.size() < 2) {
    throw InputError(text(data.name,
                          ": every training row has the same label, and a classifier "
                          "needs at least two classes"));
  }
  for (std::size_t row = 0; data.test && row < data.test->labels.size(); ++row) {
    const double label = data.test->labels[row];
    if (!std::ranges::binary_search(classes, label)) {
      throw InputError(text(data.name, ": test row ", row + 1, " has the label ",
                            data.label_names.empty()
                                ? text(label)
                                : data.label_names.at(static_cast<std::size_t>(label)),
                            ", which no training row has"));
    }
  }
}

/// Seeds LibTorch's generator for a while, and then gives the caller its own stream back.
class SeededGenerator {
 public:
  explicit SeededGenerator(std::int64_t seed) : before_(generator_.get_state()) {
    generator_.set_current_seed(seed);
  }
  SeededGenerator(const SeededGenerator&) = delete;
  SeededGenerator& operator=(const SeededGenerator&) = delete;
  ~SeededGenerator() { generator_.set_state(before_); }

 private:
  at::Generator generator_ = at::detail::getDefaultCPUGenerator();
  at::Tensor before_;
};

}  // namespace

void ObjectiveOptions::describe(OptionVisitor& visitor) {
  visitor.number("l2", l2, Range::at_least(0), "weight of |w|^2 / 2; 1/n if not given");
  visitor.choice(
      "derivatives", derivatives, {"auto", "autograd", "tensor"},
      "auto is the fastest path that the model has; tensor is the CUDA path, on any device");
  visitor.number("memory_budget_mb", memory_budget_mb, Range::inside(0, 1e12),
                 "for kept graphs and for workers that solve together; beyond it they go in parts");
}

std::string Problem::derivative_path() const {
  const std::string& asked = options.objective.derivatives;
  if (asked == "autograd" || !closed_form()) {
    return "autograd";
  }
  return asked == "auto" && options.device.is_cpu() ? "tuned" : "tensor";
}

std::unique_ptr<Derivatives> Problem::derivatives(const Shards& shards) const {
  const std::string path = derivative_path();
  if (const std::optional<LinearForm> form = model->linear_form(); form && path != "autograd") {
    return path == "tuned"
               ? tuned_derivatives(*form, shards, options.dtype)
               : tensor_derivatives_within(*form, shards, options.dtype, memory_budget());
  }
  return autograd_derivatives(model, shards, memory_budget());
}

std::optional<LinearForm> Problem::closed_form() const {
  return form_outgrown ? std::nullopt : model->linear_form();
}

bool Problem::convex() const {
  const std::optional<LinearForm> form = closed_form();
  return form && form->loss != LinearForm::Loss::softplus_fit;
}

std::int64_t Problem::memory_budget() const {
  return static_cast<std::int64_t>(options.objective.memory_budget_mb * (1 << 20));
}

Problem make_problem(const Dataset& data, const ModelRegistry::Factory& make_model,
                     const ProblemOptions& options, std::shared_ptr<Transport> transport) {
  if (options.dtype != at::kFloat && options.dtype != at::kDouble) {
    throw InputError(text("dtype is ", options.dtype, " but must be float32 or float64"));
  }
  require_table(data.train, data, "training");
  if (data.test) {
    require_table(*data.test, data, "test");
  }
  Problem problem;
  problem.transport = std::move(transport);
  problem.options = options;
  problem.l2 = validated(options.objective).l2.value_or(1.0 / static_cast<double>(data.train.rows));

  const std::vector<double> classes = distinct_labels(data.train.labels);
  const DataShape shape{data.train.shape, std::ssize(classes)};
  const SeededGenerator seeded(options.seed);
  problem.model = make_model(shape);
  require_labels(data, problem.model->targets(), classes);
  if (options.objective.derivatives == "tensor" && !problem.model->linear_form()) {
    throw InputError("model.derivatives is tensor, but only linear models have a closed form");
  }
  if (problem.model->trainable().empty()) {
    throw InputError("the model has no trainable parameters");
  }
  problem.model->prepare(options.dtype, options.device);
  problem.start = problem.model->weights();
  problem.form_outgrown = outgrew_closed_form(problem.model, shape);

  problem.train = training_shards(data.train, classes, problem);
  if (problem.model->targets() == Targets::classes && data.test && !data.test->labels.empty()) {
    problem.test = test_slice(*data.test, classes, problem);
  }
  settle_rows(problem, free_gpu_memory(options.device));
  if (!problem.closed_form()) {
    const Shards& train = problem.train;
    const at::Tensor x =
        scaled_features(train.features.slice(0, 0, checked_rows), train.scale, options.dtype);
    require_deterministic(*problem.model, x.unflatten(1, train.shape), train.targets);
  }
  return problem;
}

}  // namespace dingo
