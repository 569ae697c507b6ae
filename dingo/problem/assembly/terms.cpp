// From terms that are functions to one rank's summands, and the index of its workers' rows.

#include <ATen/ATen.h>

#include <algorithm>
#include <array>
#include <cctype>
#include <cmath>
#include <numeric>
#include <set>
#include <utility>

#include "dingo/data/source.h"
#include "dingo/inspect/probes.h"
#include "dingo/problem/assembly/given_rows.h"
#include "dingo/problem/assembly/rank_rows.h"
#include "dingo/problem/assembly/steps.h"
#include "dingo/problem/summands.h"
#include "dingo/problem/term_model.h"
#include "dingo/transport/gather.h"

namespace dingo {
namespace {

using Numbers = std::vector<std::int64_t>;

/// Gives each term a name of its own that can head a column.
void name_terms(std::vector<Term>& terms) {
  constexpr std::array kinds{"squares", "mean", "whole"};
  std::set<std::string> taken;
  for (Term& term : terms) {
    std::string plain = term.name.empty() ? kinds.at(static_cast<int>(term.kind)) : term.name;
    std::ranges::replace_if(
        plain, [](unsigned char c) { return c < 128 && std::isalnum(c) == 0; }, '_');
    term.name = plain;
    for (int count = 2; !taken.insert(term.name).second; ++count) {
      term.name = text(plain, "_", count);
    }
  }
}

void require_sound(Term& term) {
  if (!(term.weight >= 0) || !std::isfinite(term.weight)) {
    throw InputError(text("its weight is ", term.weight, " but must be finite and not negative"));
  }
  for (at::Tensor& rows : term.rows) {
    if (rows.dim() == 0 || rows.size(0) != term.rows[0].size(0)) {
      throw InputError(
          text("its tensors must have one entry for each row, but two have the shapes ",
               term.rows[0].sizes(), " and ", rows.sizes()));
    }
    if (rows.layout() != at::kStrided) {
      table_around(rows, {});
    }
  }
}

Shards numbered_rows(const at::Tensor& numbers, const Problem& problem) {
  const std::int64_t count = numbers.numel();
  return {.features = numbers.to(problem.options.device).view({count, 1}),
          .shape = {1},
          .targets = problem.start.new_zeros({count}),
          .offsets = {0, count},
          .total_rows = count};
}

/// The term on some of its rows, which become the numbers from 0, or on some of its batches.
Summand summand_on(Term term, const Numbers& items, const Problem& problem) {
  const at::Tensor numbers = at::tensor(items, at::kLong);
  for (at::Tensor& rows : term.rows) {
    const bool all = std::ssize(items) == rows.size(0) && std::ranges::is_sorted(items);
    rows = (all ? rows.detach() : rows_by_number(rows, numbers))
               .to(problem.options.device)
               .requires_grad_(rows.requires_grad());
  }
  Summand summand{
      .name = term.name,
      .model = nullptr,
      .rows = numbered_rows(term.rows.empty() ? numbers : at::arange(numbers.numel(), at::kLong),
                            problem),
      .streamed = term.streamed(),
      .whole = term.rows.empty() && !term.streamed(),
      .opening = text("the term '", term.name, "': "),
      .origins = numbers};
  summand.model = std::make_shared<TermModel>(problem.model, std::move(term));
  return summand;
}

/// The summand as a linear model of the first of its tensors that suits the weights, with that
/// tensor as the features and the rows' numbers as the targets. The model is null if none does.
std::pair<std::shared_ptr<LinearTerm>, Shards> as_linear(const Summand& summand,
                                                         const Problem& problem) {
  const auto model = std::static_pointer_cast<TermModel>(summand.model);
  const std::vector<at::Tensor>& tensors = model->term().rows;
  for (std::size_t place = 0; place < tensors.size(); ++place) {
    const at::Tensor& x = tensors[place];
    const std::int64_t features = c10::multiply_integers(x.sizes().slice(1));
    const bool suits = x.dim() > 1 && features > 0 && !x.requires_grad() &&
                       x.scalar_type() == problem.options.dtype;
    if (const auto shape = suits ? linear_shape_of(model->trainable(), features) : std::nullopt) {
      Shards table = summand.rows;
      table.targets = table.features.flatten();
      table.features = x.is_sparse_csr() ? x : x.flatten(1).contiguous();
      table.shape = x.sizes().slice(1).vec();
      return {std::make_shared<LinearTerm>(model, place, *shape), table};
    }
  }
  return {};
}

/// A few of the term's rows, whoever is dealt them.
Subject trial_of(const Term& term, const Problem& problem, bool may_be_linear) {
  const std::int64_t all = items_of(term);
  Numbers few(std::min(all, term.rows.empty() ? 1 : checked_rows));
  for (std::int64_t k = 0; k < std::ssize(few); ++k) {
    few[k] = k * all / std::ssize(few);
  }
  const Summand tried = summand_on(term, few, problem);
  Subject subject = subject_of(problem, tried.model, tried.rows);
  subject.mass = static_cast<double>(
      term.streamed() ? std::reduce(term.batch_rows.begin(), term.batch_rows.end()) : all);
  subject.rows_in_each = term.batch_rows.empty() ? 1 : static_cast<double>(term.batch_rows[0]);
  if (term.kind == Term::Kind::squares) {
    subject.residuals = [model = std::static_pointer_cast<TermModel>(tried.model),
                         x = subject.rows.x] { return model->values(x).numel(); };
  }
  if (const auto [model, table] = as_linear(tried, problem); model && may_be_linear) {
    // Its graph cannot be kept, so each row's curvature must fit as a block.
    const std::int64_t outputs = problem.start.numel() / table.features.size(1);
    Subject linear = subject_of(problem, model, table);
    linear.release = std::bind_front(&LinearTerm::release, model);
    const bool fits =
        all * outputs * outputs * problem.start.element_size() <= problem.memory_budget() / 2;
    subject.as_linear = fits ? std::make_shared<Subject>(linear) : nullptr;
  }
  return subject;
}

/// A worker may be left without rows, but each one takes memory.
void require_room_for_workers(const std::vector<Term>& terms, const Blueprint& blueprint) {
  constexpr double always_allowed = 1 << 20;
  double rows = 0;
  for (const Term& term : terms) {
    rows += term.rows.empty() || term.rows[0].dim() > 0 ? static_cast<double>(items_of(term)) : 0;
  }
  const std::int64_t workers = blueprint.options.cluster.workers;
  if (static_cast<double>(workers) > std::max(always_allowed, rows * blueprint.transport->size())) {
    throw InputError(
        text("cluster.workers is ", workers, ", but the terms have only ", rows, " rows"));
  }
}

/// Names the term in any error.
void for_term(const Term& term, const std::function<void()>& work) {
  try {
    work();
  } catch (const InputError& error) {
    const std::string opening = text("the term '", term.name, "'");
    const std::string message = error.what();
    std::throw_with_nested(
        InputError(message.starts_with(opening) ? message : text(opening, ": ", message)));
  }
}

/// This rank's part of the next term. Only one that is `alone` can take a linear model's paths.
Summand take_term(Term& term, bool alone, bool vetted, Dealer& dealer, Problem& problem,
                  std::string& checksum) {
  Transport& ranks = *problem.transport;
  const std::int64_t workers = problem.options.cluster.workers;
  on_all_ranks(ranks, [&] { require_sound(term); });
  const RowsOfRanks held = compare_rows(ranks, term.rows, items_of(term), term.checksum);
  checksum = crc32_text(crc32_of(checksum + held.checksums));
  const bool may_be_linear =
      alone && held.fewest >= workers && problem.options.objective.derivatives != "autograd";
  const LossFacts facts = inspect(trial_of(term, problem, may_be_linear), ranks, vetted);
  if (!facts.coupling().empty() && workers > 1) {
    throw InputError(facts.coupling() + ". A Whole term may couple rows, whatever the workers");
  }

  double rows = -dealer.mass();
  Summand summand;
  on_all_ranks(ranks, [&] { summand = summand_on(term, dealer.deal(term, held.own), problem); });
  rows += dealer.mass();
  sum_over_ranks(ranks, at::from_blob(&rows, {1}, at::kDouble));
  if (rows == 0) {
    throw InputError(text("the term '", term.name, "' has no rows"));
  }
  summand.rows.total_rows = std::llround(rows);
  summand.factor = term.weight / rows;
  summand.residuals = rows * facts.residuals_per_row.value.value_or(0);
  summand.coupling = facts.coupling();
  summand.facts = facts;
  heed_derivatives(problem, facts, summand.opening);
  if (!held.warning.empty()) {
    problem.notes.push_back(summand.opening + held.warning);
  }
  return summand;
}

}  // namespace

Problem assemble_problem(FunctionTerms given, const Blueprint& blueprint) {
  if (given.terms.empty()) {
    throw InputError("an objective needs at least one term");
  }
  if (blueprint.options.objective.mode == "train") {
    throw InputError(
        "mode is train, which needs a model and its rows in memory, and neither terms nor a "
        "DataLoader");
  }
  name_terms(given.terms);
  validated(blueprint.options.cluster);
  given.weights->eval();
  const auto model = std::dynamic_pointer_cast<Model>(given.weights);
  Blueprint settled = blueprint;
  std::optional<double>& l2 = settled.options.objective.l2;
  l2 = given.penalised ? l2 : l2.value_or(0);
  Problem problem;
  on_all_ranks(*blueprint.transport, [&] {
    require_room_for_workers(given.terms, blueprint);
    problem =
        problem_of_weights(model ? model : std::make_shared<BareWeights>(*given.weights), settled);
  });
  problem.form_outgrown = true;
  problem.test = given.test;

  const auto summands = std::make_shared<Summands>();
  Dealer dealer(problem);
  std::int64_t rows = 0;
  for (Term& term : given.terms) {
    for_term(term, [&] {
      summands->all.push_back(take_term(term, given.terms.size() == 1, blueprint.vetted, dealer,
                                        problem, summands->checksum));
    });
    rows += summands->all.back().rows.total_rows;
  }
  problem.terms = summands;
  problem.train = dealer.table(rows);
  problem.l2 = l2.value_or(1 / static_cast<double>(rows));

  if (const Summand& only = summands->all[0]; only.facts.head) {
    auto [linear, table] = as_linear(only, problem);
    table.offsets = problem.train.offsets;
    table.first_worker = problem.train.first_worker;
    LinearHead head = *only.facts.head;
    head.release = std::bind_front(&LinearTerm::release, linear);
    problem.model = linear;
    problem.train = table;
    problem.linear_head = std::make_shared<LinearHead>(head);
  } else if (problem.options.objective.derivatives == "tensor") {
    problem.notes.emplace_back(
        "derivatives is tensor, but only a single linear term has that path, so autograd is used");
  }
  return problem;
}

Problem make_problem(const std::shared_ptr<torch::nn::Module>& weights, std::vector<Term> terms,
                     const ProblemOptions& options, std::shared_ptr<Transport> transport) {
  return assemble_problem({weights, std::move(terms)},
                          {options, std::move(transport), nullptr, /*vetted=*/false});
}

}  // namespace dingo
