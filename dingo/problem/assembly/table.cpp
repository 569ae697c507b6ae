// From a model and a table to a problem of one term.

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>
#include <variant>

#include "dingo/inspect/signature.h"
#include "dingo/libtorch/hooks.h"
#include "dingo/models/with_offset.h"
#include "dingo/placement/gpu.h"
#include "dingo/problem/assembly/steps.h"
#include "dingo/problem/summands.h"
#include "dingo/transport/gather.h"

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

bool takes_integers(const Problem& problem, const Dataset& data, const DataShape& shape) {
  const std::string& inputs = problem.options.objective.inputs;
  if (inputs == "numbers" ||
      (inputs == "auto" && (problem.closed_form() || !needs_integers(*problem.model, shape)))) {
    return false;
  }
  if (problem.closed_form()) {
    throw InputError("model.inputs is integers, but a linear model takes numbers");
  }
  for (const Table* table : data.tables()) {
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

/// Builds the model, and gives the problem this rank's rows on the host. True if they are integers.
bool take_table(Problem& problem, const TableTerm& term, const Blueprint& blueprint,
                std::array<double, 2> totals) {
  const Dataset& data = term.data;
  const ProblemOptions& options = blueprint.options;
  if (!term.x.defined() || term.x.numel() == 0) {
    require_table(data.train, data, "training");
  }
  if (data.test) {
    require_table(*data.test, data, "test");
  }
  const std::vector<double> labels = distinct_labels(data.train.labels);
  const DataShape shape{data.train.shape, std::ssize(labels), data.train.label_shape,
                        [&] { return sample_rows(data.train, term.x, labels); }};
  problem = problem_of_weights(term.make_model(shape), blueprint, term.label_notes);
  problem.l2 = options.objective.l2.value_or(1 / totals[0]);
  problem.classes = labels;
  problem.form_outgrown = outgrew_closed_form(*problem.model);

  const Targets targets = problem.model->targets();
  const bool integers = takes_integers(problem, data, shape);
  const std::size_t notes = problem.notes.size();
  if (targets == Targets::classes && !problem.closed_form() && options.objective.labels == "auto") {
    keep_class_numbers(problem, data, logit_count(*problem.model, shape, integers));
  }
  const bool rounded = options.dtype == at::kFloat && !problem.model->loss_traits().exact_targets;
  check_labels(data, *problem.model, problem.classes, rounded, problem.notes);
  problem.notes.resize(term.label_notes ? problem.notes.size() : notes);
  if (targets != Targets::classes) {
    problem.classes = {};
  }

  take_training_rows(problem, term, totals);
  const auto slice_of = [&](const std::optional<Table>& table) {
    return table && !table->labels.empty() &&
                   (targets == Targets::classes ||
                    (targets == Targets::numbers &&
                     logit_count(*problem.model, shape, integers) > 0))
               ? test_slice(*table, term, problem)
               : std::nullopt;
  };
  problem.test = slice_of(data.test);
  problem.validation = slice_of(data.validation);
  if (!data.train.logit_offsets.empty()) {
    add_offsets(problem, data);
  }
  return integers;
}

/// A closed form is not tried, and its rows might not fit as dense ones. Only other ranks may want
/// its labels.
Subject declared_subject(const Problem& problem) {
  const Shards& rows = problem.train;
  return {.model = problem.model,
          .start = problem.start,
          .rows = {.x = {}, .targets = rows.targets},
          .mass = rows.has_mass() ? static_cast<double>(rows.rows()) : 0,
          .form = problem.closed_form()};
}

/// What is known of the loss in the mode that was asked for.
LossFacts facts_in_mode(Problem& problem, const Subject& subject, Transport& ranks, bool vetted) {
  const ObjectiveOptions& objective = problem.options.objective;
  if (objective.mode != "train" || problem.closed_form()) {
    return inspect(subject, ranks, vetted);
  }
  Training training = try_training(subject, ranks);
  LossFacts facts = inspect(subject, ranks, vetted);
  training.write(training.first);
  training.batch_rows = facts.coupling().empty() ? 0 : objective.batch_rows;
  if (training.random || !training.buffers.empty() || training.batch_rows > 0) {
    problem.training = std::make_shared<Training>(training);
    facts.head = nullptr;
    facts.residuals_per_row.value = training.batch_rows > 0 ? 0 : facts.residuals_per_row.value;
  }
  problem.model->set_mode(problem.training ? Mode::fixed : Mode::evaluate);
  return facts;
}

/// Lets the workers of a model that is not linear go in step, where that is asked for or gains.
void choose_stepping(Problem& problem, const Subject& subject) {
  constexpr std::int64_t many_workers = 10;
  const std::string& asked = problem.options.objective.derivatives;
  const bool gains =
      problem.train.workers() >= (problem.options.device.is_cpu() ? many_workers : 2);
  if (problem.linear_shape() || subject.mass == 0 ||
      !(asked == "tensor" || (asked == "auto" && gains))) {
    return;
  }
  using Found = Fact<std::shared_ptr<const SteppedLoss>>;
  const Found found = problem.training            ? Found{std::nullopt, "it is in training mode"}
                      : !problem.coupling.empty() ? Found{std::nullopt, "its rows are coupled"}
                      : problem.train.features.is_sparse_csr() && asked == "auto"
                          ? Found{std::nullopt, "its rows are sparse"}
                          : try_in_step(subject);
  problem.in_step = found.value.value_or(nullptr);
  problem.one_at_a_time = found.value ? "" : found.how;
  if (!found.value && asked == "tensor") {
    problem.notes.push_back(
        "derivatives is tensor, but the model's workers run one at a time, because " + found.how);
  }
}

}  // namespace

Problem assemble_problem(const TableTerm& term, const Blueprint& blueprint) {
  const std::shared_ptr<Transport> ranks =
      blueprint.vetted ? blueprint.transport : in_process_transport();
  const Table& train = term.data.train;
  std::array totals{term.rows == TableTerm::Rows::vacant ? 0 : static_cast<double>(train.rows),
                    std::accumulate(train.weights.begin(), train.weights.end(), 0.0)};
  if (term.has_own_rows()) {
    sum_over_ranks(*ranks, at::from_blob(totals.data(), {2}, at::kDouble));
  }
  Problem problem;
  bool integers = false;
  on_all_ranks(*ranks, [&] { integers = take_table(problem, term, blueprint, totals); });

  Subject subject = problem.closed_form()
                        ? declared_subject(problem)
                        : subject_of(problem, problem.model, problem.train, integers);
  const LossFacts facts = facts_in_mode(problem, subject, *ranks, blueprint.vetted);
  problem.facts = std::make_shared<LossFacts>(facts);
  problem.form_outgrown = problem.form_outgrown || (subject.form && facts.linear.value == false);
  problem.linear_head = facts.head;
  problem.coupling = problem.training ? "" : facts.coupling();
  problem.residuals_per_row = facts.residuals_per_row.value.value_or(0);
  heed_derivatives(problem, facts, "");

  // One worker holds coupled rows, in their order.
  if (PartitionOptions& cluster = problem.options.cluster; !problem.coupling.empty()) {
    if (cluster.workers > 1 && term.rows != TableTerm::Rows::free) {
      throw InputError(problem.coupling);
    }
    cluster = {.workers = 1, .partition = "contiguous"};
    take_training_rows(problem, term, totals);
  }
  on_all_ranks(*ranks,
               [&] { settle_rows(problem, free_gpu_memory(problem.options.device), integers); });

  if (blueprint.vetted && precompute_frozen_body(problem, subject, *ranks)) {
    subject = subject_of(problem, problem.model, problem.train);
    problem.linear_head = inspect(subject, *ranks, false).head;
  }
  choose_stepping(problem, subject);
  return problem;
}

Problem make_problem(const Dataset& data, const ModelRegistry::Factory& make_model,
                     const ProblemOptions& options, std::shared_ptr<Transport> transport) {
  const SeededGenerator seeded(options.seed);
  return assemble_problem({data, make_model},
                          {options, std::move(transport), nullptr, /*vetted=*/false});
}

}  // namespace dingo
