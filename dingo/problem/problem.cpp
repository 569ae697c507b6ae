#include "dingo/problem/problem.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>
#include <variant>

#include "dingo/core/error.h"
#include "dingo/derivatives/autograd/linear_head.h"
#include "dingo/derivatives/autograd/model_call.h"
#include "dingo/derivatives/autograd/squares.h"
#include "dingo/derivatives/probes.h"
#include "dingo/models/with_offset.h"
#include "dingo/placement/gpu.h"
#include "dingo/problem/given_rows.h"
#include "dingo/problem/label_checks.h"
#include "dingo/problem/model_probes.h"
#include "dingo/problem/residence.h"
#include "dingo/problem/sharding.h"
#include "dingo/problem/start.h"

namespace dingo {
namespace {

std::vector<double> distinct_labels(const std::vector<double>& labels) {
  // Classes are few, and then a sort of all the labels would be wasted.
  std::vector<double> few;
  for (std::size_t row = 0; row < labels.size() && few.size() <= 64; ++row) {
    if (std::ranges::find(few, labels[row]) == few.end()) {
      few.push_back(labels[row]);
    }
  }
  few = few.size() <= 64 ? few : labels;
  std::ranges::sort(few);
  few.erase(std::unique(few.begin(), few.end()), few.end());
  return few;
}

void require_table(const Table& table, const Dataset& data, const char* part) {
  const auto size =
      std::visit([](const auto& values) { return std::ssize(values); }, table.features);
  const std::int64_t features = data.train.width();
  const bool filled = table.sparse()
                          ? std::ssize(table.row_starts) == table.held_rows() + 1 &&
                                table.row_starts.back() == size && std::ssize(table.columns) == size
                          : size == table.held_rows() * features;
  if (table.rows < 1 || features < 1 || !filled ||
      (!table.labels.empty() && std::ssize(table.labels) != table.rows * table.outputs())) {
    throw InputError(text(data.name, ": the ", part, " data has ", table.rows, " rows, ", size,
                          " values and ", table.labels.size(),
                          " labels, which do not make rows of ", features, " features"));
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

bool takes_integers(const Problem& problem, const Dataset& data, const DataShape& shape) {
  const std::string& inputs = problem.options.objective.inputs;
  if (inputs == "numbers" ||
      (inputs == "auto" && (problem.closed_form() || !needs_integers(*problem.model, shape)))) {
    return false;
  }
  if (problem.closed_form()) {
    throw InputError("model.inputs is integers, but a linear model takes numbers");
  }
  for (const Table* table : {&data.train, data.test ? &*data.test : &data.train}) {
    if (!table->whole_numbers || table->scale != 1) {
      throw InputError(text(data.name,
                            ": the model takes integers, but the features are not all whole "
                            "numbers that dtype holds exactly, or are scaled"));
    }
  }
  return true;
}

/// A model with more logits than the data has classes was made for labels that are class numbers.
void keep_class_numbers(Problem& problem, const Dataset& data, std::int64_t logits) {
  std::vector<double>& classes = problem.classes;
  const auto is_number = [&](double label) {
    return label >= 0 && label < logits && label == std::floor(label);
  };
  if (logits <= std::ssize(classes) || classes.empty() ||
      classes.back() == std::ssize(classes) - 1 || !data.label_names.empty() ||
      !std::ranges::all_of(classes, is_number)) {
    return;
  }
  problem.notes.push_back(text("the model has ", logits, " outputs and ", data.name, " has ",
                               classes.size(),
                               " classes, so the labels are taken as the outputs' numbers; "
                               "model.labels: sorted renumbers them from 0"));
  classes.resize(logits);
  std::iota(classes.begin(), classes.end(), 0);
}

/// From here on the targets end in the offsets, which `gather_rows` has put there.
void add_offsets(Problem& problem, const Dataset& data) {
  if (problem.classes.size() > 2 ||
      (problem.closed_form() && problem.closed_form()->couples_outputs())) {
    throw InputError(text(data.name,
                          ": data.offset would be added to the logit of every class, which changes "
                          "no probability; for two classes use the model logistic"));
  }
  problem.model = std::make_shared<WithOffset>(problem.model, data.train.label_shape);
}

/// Finds whether the model is one fixed function, whether it couples its rows, and whether it is
/// linear or a sum of squares. The problem's rows are still on the host.
void examine_model(Problem& problem, bool integers) {
  const at::ScalarType dtype = problem.options.dtype;
  const at::Device device = problem.options.device;
  const RowBlock rows = telling_rows(problem.train, integers ? at::kDouble : dtype);
  const at::Tensor x = rows.x.to(device, integers ? at::kLong : dtype);
  const at::Tensor targets = rows.targets.to(device);
  problem.coupling = try_model(*problem.model, x, targets);
  const at::AutoGradMode graph(true);
  problem.residuals_per_row =
      static_cast<double>(residual_count(summed_loss(*problem.model, x, targets))) /
      static_cast<double>(x.size(0));
  if (problem.coupling.empty()) {
    problem.linear_head = find_linear_head(*problem.model, x, targets);
  } else if (problem.options.cluster.workers > 1) {
    throw CoupledLoss(problem.coupling);
  }
  if (problem.linear_head && rows.weights.defined()) {
    weighted_loss(*problem.model, x, targets, rows.weights.to(device));  // It may refuse them.
  }
}

}  // namespace

void ObjectiveOptions::describe_for_terms(OptionVisitor& visitor) {
  visitor.number("l2", l2, Range::at_least(0),
                 "weight of |w|^2 / 2; if not given, 1/n for a model and 0 for terms");
  visitor.number("l1", l1, Range::at_least(0), "weight of the sum of |w|");
  visitor.number(
      "memory_budget_mb", memory_budget_mb, Range::inside(0, 1e12),
      "the memory for autograd's graphs and the workers' solves; more work is done in parts");
  visitor.flag("penalize_intercept", penalize_intercept,
               "whether l2 and l1 cover the parameters named bias or intercept");
}

void ObjectiveOptions::describe(OptionVisitor& visitor) {
  describe_for_terms(visitor);
  visitor.choice(
      "derivatives", derivatives, {"auto", "autograd", "tensor"},
      "auto is the fastest path that the model has; tensor is the CUDA path, on any device");
  visitor.choice("inputs", inputs, {"auto", "numbers", "integers"},
                 "what the model gets; auto is integers if it runs on nothing else");
  visitor.choice("labels", labels, {"auto", "sorted"},
                 "classes are numbered in the labels' order, but auto keeps their own numbers for "
                 "a model with spare outputs");
}

bool Problem::convex() const {
  if (const std::optional<LinearForm> form = closed_form()) {
    return form->convex();
  }
  // What a subclass has inherited may not hold for its loss.
  return linear_head && linear_head->steps.empty() && !form_outgrown && model->loss_traits().convex;
}

at::Tensor Problem::penalised_part(const at::Tensor& vectors) const {
  return penalised.defined() ? vectors * penalised : vectors;
}

std::int64_t Problem::memory_budget() const {
  return static_cast<std::int64_t>(options.objective.memory_budget_mb * (1 << 20));
}

Problem make_problem(const Dataset& data, const ModelRegistry::Factory& make_model,
                     const ProblemOptions& options, std::shared_ptr<Transport> transport) {
  const SeededGenerator seeded(options.seed);
  return problem_around({}, data, make_model, options, std::move(transport));
}

Problem problem_around(const at::Tensor& x, const Dataset& data,
                       const ModelRegistry::Factory& make_model, const ProblemOptions& options,
                       std::shared_ptr<Transport> transport) {
  if (!x.defined() || x.numel() == 0) {
    require_table(data.train, data, "training");
  }
  if (data.test) {
    require_table(*data.test, data, "test");
  }
  Problem problem;
  problem.transport = std::move(transport);
  problem.options = options;
  problem.l2 = validated(options.objective).l2.value_or(1.0 / static_cast<double>(data.train.rows));

  problem.classes = distinct_labels(data.train.labels);
  const DataShape shape{data.train.shape, std::ssize(problem.classes), data.train.label_shape,
                        [&] { return sample_rows(data.train, x, problem.classes); }};
  problem.model = make_model(shape);
  adopt_weights(problem);
  problem.form_outgrown = outgrew_closed_form(*problem.model);

  const Targets targets = problem.model->targets();
  const bool integers = takes_integers(problem, data, shape);
  if (targets == Targets::classes && !problem.closed_form() && options.objective.labels == "auto") {
    keep_class_numbers(problem, data, logit_count(*problem.model, shape, integers));
  }
  const bool rounded = options.dtype == at::kFloat && !problem.model->loss_traits().exact_targets;
  check_labels(data, *problem.model, problem.classes, rounded, problem.notes);
  if (targets != Targets::classes) {
    problem.classes = {};
  }

  problem.train = training_shards(data.train, x, problem);
  if (data.test && !data.test->labels.empty() &&
      (targets == Targets::classes ||
       (targets == Targets::numbers && logit_count(*problem.model, shape, integers) > 0))) {
    problem.test = test_slice(*data.test, problem);
  }
  if (!data.train.logit_offsets.empty()) {
    add_offsets(problem, data);
  }
  if (const std::optional<LinearForm> form = problem.closed_form(); !form) {
    examine_model(problem, integers);
  } else if (form->loss == LinearForm::Loss::squared ||
             form->loss == LinearForm::Loss::softplus_fit) {
    problem.residuals_per_row = static_cast<double>(form->outputs);
  }
  if (!problem.coupling.empty() && options.cluster.partition != "contiguous") {
    problem.options.cluster.partition = "contiguous";
    problem.train = training_shards(data.train, x, problem);
  }
  if (options.objective.derivatives == "tensor" && !problem.linear_shape()) {
    throw InputError("model.derivatives is tensor, but only linear models have that path");
  }
  settle_rows(problem, free_gpu_memory(options.device), integers);
  return problem;
}

}  // namespace dingo
