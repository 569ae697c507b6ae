#include "dingo/inspect/inspect.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <set>
#include <utility>

#include "dingo/derivatives/autograd/model_call.h"
#include "dingo/inspect/probes.h"
#include "dingo/libtorch/call_reading.h"
#include "dingo/libtorch/graph_probe.h"
#include "dingo/solvers/numbers.h"
#include "dingo/transport/gather.h"

namespace dingo {
namespace {

constexpr const char* declared = "declared";
constexpr const char* by_operations = "read from its operations";

/// The facts that are true or false, by their names. The ranks agree on each, and `lines` shows it.
constexpr std::array<std::pair<const char*, Fact<bool> LossFacts::*>, 5> verdicts{
    {{"a mean over rows", &LossFacts::mean_over_rows},
     {"linear", &LossFacts::linear},
     {"twice differentiable", &LossFacts::twice_differentiable},
     {"differentiated rightly", &LossFacts::right_derivatives},
     {"the same in training", &LossFacts::same_in_training}}};

LossFacts of_closed_form(const LinearForm& form, std::int64_t weights) {
  const std::int64_t inputs = weights / form.outputs - (form.intercept ? 1 : 0);
  const Layer layer{.outputs = form.outputs,
                    .inputs = inputs,
                    .bias = form.intercept ? form.outputs * inputs : -1,
                    .fixed_inputs = true};
  const bool squares =
      form.loss == LinearForm::Loss::squared || form.loss == LinearForm::Loss::softplus_fit;
  return {.mean_over_rows = {true, declared},
          .linear = {true, declared},
          .head = nullptr,
          .residuals_per_row = {squares ? form.outputs : 0, declared},
          .twice_differentiable = {true, declared},
          .right_derivatives = {true, declared},
          .same_in_training = {true, declared},
          .layers = {std::vector{layer}, declared}};
}

/// Where the model fits every row, all gradients are rounding. So a second point must agree that
/// the rows are coupled.
Fact<bool> find_independence(const Subject& subject, const at::Tensor& x,
                             const at::Tensor& targets) {
  Fact<bool> found = try_model(*subject.model, x, targets);
  if (found.value != false) {
    return found;
  }
  try {
    const at::Tensor w = beside_start(subject);
    const CheckResult again = check_independence(*subject.model, x, targets, w,
                                                 mean_loss_at(*subject.model, x, targets, w),
                                                 working_epsilon(*subject.model, x, targets));
    return again.passed ? Fact<bool>{std::nullopt, "rounding decides it at the start"} : found;
  } catch (const std::exception&) {
    return found;  // A model need not run there.
  }
}

LossFacts on_this_rank(const Subject& subject, bool differences) {
  Model& model = *subject.model;
  const auto& [x, targets, weights] = subject.rows;
  const at::AutoGradMode graph(true);
  LossFacts facts;
  facts.mean_over_rows = find_independence(subject, x, targets);
  const std::int64_t residuals =
      subject.residuals ? subject.residuals() : residual_count(summed_loss(model, x, targets));
  facts.residuals_per_row = {
      static_cast<double>(residuals) / static_cast<double>(x.size(0)) / subject.rows_in_each,
      subject.residuals ? declared : by_operations};
  const std::string layer =
      layer_for_training([&] { model.batch_loss(x.clone(), targets.clone()); });
  facts.same_in_training = {layer.empty(), layer.empty() ? by_operations : "it has " + layer};
  facts.layers = {find_layers(subject), by_operations};
  if (facts.coupling().empty()) {
    const Subject& tried = subject.as_linear ? *subject.as_linear : subject;
    facts.head = find_linear_head(*tried.model, tried.rows, tried.release);
  }
  const bool shown = subject.as_linear || x.is_floating_point();
  facts.linear = {facts.head != nullptr,
                  shown ? by_operations : "it has no features to be linear in"};
  if (facts.head && weights.defined()) {
    weighted_loss(model, x, targets, weights);  // It may refuse them.
  }
  if (differences) {
    test_derivatives(subject, facts);
  }
  return facts;
}

// A mean with class weights looks plain to a rank whose classes all have the same weight. So the
// classes that it lacks are given to copies of its own rows.
void try_foreign_classes(const Subject& subject, Transport& ranks, Fact<bool>& mean_over_rows) {
  const at::Tensor& own = subject.rows.targets;
  const bool classes =
      own.defined() && own.dim() == 1 && own.to(at::kLong).eq(own).all().item<bool>();
  const std::vector<double> labels = classes ? to_numbers(own) : std::vector<double>();
  std::set<double> seen;
  for (std::size_t row = 0; row < labels.size() && seen.size() <= 1024; ++row) {
    seen.insert(labels[row]);
  }
  std::vector<double> foreign;
  for (const std::vector<double>& of_rank : gather_numbers(ranks, {seen.begin(), seen.end()})) {
    std::ranges::copy_if(of_rank, std::back_inserter(foreign),
                         [&](double label) { return seen.insert(label).second; });
  }
  if (classes && !subject.form && mean_over_rows.value != false && !foreign.empty()) {
    const at::Tensor targets = at::cat({own, at::tensor(foreign, at::kDouble).to(own)});
    try {
      mean_over_rows =
          find_independence(subject, cycled_rows(subject.rows.x, targets.size(0)), targets);
    } catch (const InputError&) {
      return;  // A model need not run on such pairs.
    }
  }
}

/// It holds if it does on every rank that knows. Rows that are all zero, for one, cannot show that
/// a model is linear.
void agree(Fact<bool>& fact, Transport& ranks) {
  const char weight = !fact.value ? '0' : *fact.value ? '1' : '2';
  const std::string heaviest = std::ranges::max(gather_texts(ranks, weight + fact.how));
  fact = {heaviest[0] == '0' ? std::nullopt : std::optional(heaviest[0] == '1'),
          heaviest.substr(1)};
}

void agree_on_sizes(const Subject& subject, Transport& ranks, LossFacts& facts) {
  LinearShape shape = facts.head ? facts.head->shape : subject.form.value_or(LinearForm()).shape();
  double rows = 0;
  double residuals = 0;
  bool squares = true;
  const std::vector<double> own{subject.mass, facts.residuals_per_row.value.value_or(0),
                                static_cast<double>(shape.outputs), shape.intercept ? 1.0 : 0.0};
  for (const std::vector<double>& of_rank : gather_numbers(ranks, own)) {
    if (of_rank[0] > 0) {
      rows += of_rank[0];
      residuals += of_rank[0] * of_rank[1];
      squares = squares && of_rank[1] > 0;
      shape = {std::llround(of_rank[2]), of_rank[3] > 0};
    }
  }
  facts.residuals_per_row.value = squares && rows > 0 ? residuals / rows : 0;
  if (facts.linear.value != true) {
    facts.head = nullptr;
  } else if (!facts.head && !subject.form) {
    facts.head = std::make_shared<LinearHead>(LinearHead{shape});  // For a rank without rows.
  }
}

}  // namespace

LossFacts inspect(const Subject& subject, Transport& ranks, bool differences) {
  LossFacts facts =
      subject.form ? of_closed_form(*subject.form, subject.start.numel()) : LossFacts();
  on_all_ranks(ranks, [&] {
    facts = subject.form || subject.mass == 0 ? facts : on_this_rank(subject, differences);
  });
  if (ranks.size() > 1) {
    try_foreign_classes(subject, ranks, facts.mean_over_rows);
    for (const auto& verdict : verdicts) {
      agree(facts.*verdict.second, ranks);
    }
    agree_on_sizes(subject, ranks, facts);
    facts.layers = {layers_of_all_ranks(facts.layers.value.value_or(std::vector<Layer>()), ranks),
                    subject.form ? declared : by_operations};
  }
  return facts;
}

std::vector<std::vector<std::string>> LossFacts::lines() const {
  const auto line = [](const char* name, const auto& fact) -> std::vector<std::string> {
    return {name, !fact.value ? "unknown" : *fact.value ? "yes" : "no", fact.how};
  };
  std::vector<std::vector<std::string>> all{line("a sum of squares", residuals_per_row)};
  for (const auto& [name, fact] : verdicts) {
    all.push_back(line(name, this->*fact));
  }
  all.push_back(
      {"made of layers", layers.value ? layers_in_words(*layers.value) : "unknown", layers.how});
  return all;
}

}  // namespace dingo
