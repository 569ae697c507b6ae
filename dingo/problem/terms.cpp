// From the user's terms to one rank's summands, and the table of its workers' rows.

#include "dingo/problem/terms.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <array>
#include <cctype>
#include <cmath>
#include <set>
#include <utility>

#include "dingo/data/source.h"
#include "dingo/derivatives/autograd/model_call.h"
#include "dingo/derivatives/autograd/squares.h"
#include "dingo/derivatives/probes.h"
#include "dingo/derivatives/stored_rows.h"
#include "dingo/problem/dealer.h"
#include "dingo/problem/given_rows.h"
#include "dingo/problem/start.h"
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

std::string checksum_of(const Term& term) {
  std::uint32_t crc = crc32_of(term.checksum);
  for (const at::Tensor& rows : term.rows) {
    for (const at::Tensor& part :
         rows.is_sparse_csr() ? std::vector{rows.crow_indices(), rows.col_indices(), rows.values()}
                              : std::vector{rows}) {
      const at::Tensor host = part.detach().cpu().contiguous();
      crc = host.numel() == 0
                ? crc
                : crc32_of({static_cast<const char*>(host.const_data_ptr()), host.nbytes()}, crc);
    }
  }
  return text(items_of(term), ":", crc);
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
      .whole = term.rows.empty() && !term.streamed()};
  summand.model = std::make_shared<TermModel>(problem.model, std::move(term));
  return summand;
}

/// Tries a term on a few of its rows. Gives how it couples them, and the residuals of one row.
std::pair<std::string, double> examine_term(const Term& term, const Problem& problem) {
  const std::int64_t all = items_of(term);
  Numbers few(std::min(all, term.rows.empty() ? 1 : checked_rows));
  for (std::int64_t k = 0; k < std::ssize(few); ++k) {
    few[k] = k * all / std::ssize(few);
  }
  if (few.empty()) {
    return {};
  }
  const Summand tried = summand_on(term, few, problem);
  auto& model = dynamic_cast<TermModel&>(*tried.model);
  const at::Tensor& x = tried.rows.features;
  const std::string coupling = try_model(model, x, tried.rows.targets);
  const at::AutoGradMode graph(true);
  if (!coupling.empty() && problem.options.cluster.workers > 1) {
    throw InputError(coupling + ". A Whole term may couple rows, whatever the workers");
  }
  const std::int64_t residuals = term.kind == Term::Kind::squares
                                     ? model.values(x).numel()
                                     : residual_count(summed_loss(model, x, tried.rows.targets));
  return {coupling, static_cast<double>(residuals) /
                        static_cast<double>(tried.streamed ? term.batch_rows[0] : x.size(0))};
}

/// Runs `work` for each term on every rank, and names the term in any error.
void for_terms(std::vector<Term>& terms, Transport& transport,
               const std::function<void(Term&)>& work) {
  on_all_ranks(transport, [&] {
    for (Term& term : terms) {
      try {
        work(term);
      } catch (const InputError& error) {
        const std::string opening = text("the term '", term.name, "'");
        const std::string message = error.what();
        std::throw_with_nested(
            InputError(message.starts_with(opening) ? message : text(opening, ": ", message)));
      }
    }
  });
}

void take_terms(Problem& problem, std::vector<Term> terms) {
  Transport& transport = *problem.transport;
  for_terms(terms, transport, require_sound);
  const auto summands = std::make_shared<Summands>();
  std::vector<bool> own_rows;
  for (const Term& term : terms) {
    std::vector<std::string> all = gather_texts(transport, checksum_of(term));
    all.erase(std::ranges::unique(all).begin(), all.end());
    own_rows.push_back(all.size() > 1);
    summands->checksum = crc32_text(crc32_of(summands->checksum + join(all)));
  }

  Dealer dealer(problem);
  // For each term: its rows, its residuals, and the rows in which none were found.
  std::vector<std::array<double, 3>> counts;
  for_terms(terms, transport, [&](const Term& term) {
    const auto [coupling, residuals] = examine_term(term, problem);
    const double before = dealer.mass();
    summands->all.push_back(summand_on(term, dealer.deal(term, own_rows[counts.size()]), problem));
    summands->all.back().coupling = coupling;
    const double rows = dealer.mass() - before;
    counts.push_back({rows, rows * residuals, residuals > 0 ? 0 : rows});
  });
  sum_over_ranks(*problem.transport,
                 at::from_blob(counts.data(), {3 * std::ssize(counts)}, at::kDouble));

  std::int64_t total_rows = 0;
  for (std::size_t k = 0; k < terms.size(); ++k) {
    const auto [rows, residuals, without] = counts[k];
    if (rows == 0) {
      throw InputError(text("the term '", terms[k].name, "' has no rows"));
    }
    Summand& summand = summands->all[k];
    summand.factor = terms[k].weight / rows;
    summand.residuals = without > 0 ? 0 : residuals;
    total_rows += summand.rows.total_rows = std::llround(rows);
  }
  problem.train = dealer.table(total_rows);
  problem.terms = summands;
}

}  // namespace

Problem make_problem(const std::shared_ptr<torch::nn::Module>& weights, std::vector<Term> terms,
                     const ProblemOptions& options, std::shared_ptr<Transport> transport) {
  Problem problem;
  problem.transport = std::move(transport);
  problem.options = options;
  problem.options.objective.l2 = problem.l2 = validated(options.objective).l2.value_or(0);
  if (terms.empty()) {
    throw InputError("an objective needs at least one term");
  }
  name_terms(terms);
  validated(options.cluster);
  weights->eval();
  problem.model = std::dynamic_pointer_cast<Model>(weights);
  if (!problem.model) {
    problem.model = std::make_shared<BareWeights>(*weights);
  }
  problem.form_outgrown = true;
  on_all_ranks(*problem.transport, [&] { adopt_weights(problem); });
  take_terms(problem, std::move(terms));
  return problem;
}

}  // namespace dingo
