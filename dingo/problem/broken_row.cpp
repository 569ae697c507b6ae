#include "dingo/problem/broken_row.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <numeric>

#include "dingo/derivatives/autograd/binding.h"
#include "dingo/derivatives/autograd/differentiate.h"
#include "dingo/models/flatten.h"
#include "dingo/problem/summands.h"
#include "dingo/problem/term_model.h"

namespace dingo {
namespace {

/// What is wrong with the loss of these rows; empty if nothing is.
std::string fault_of(const Summand& summand, std::int64_t begin, std::int64_t count) {
  const at::AutoGradMode graph(true);
  std::vector<std::int64_t> rows(count);
  std::iota(rows.begin(), rows.end(), begin);
  const at::Tensor loss = summand.losses(rows).sum();
  if (const auto value = loss.item<double>(); !std::isfinite(value)) {
    return std::isnan(value) ? "the value is NaN" : "the value is infinite";
  }
  const at::Tensor gradient = joined(
      differentiate({loss}, {at::ones_like(loss)}, summand.model->trainable(), GraphUse::free));
  return gradient.isfinite().all().item<bool>() ? "" : "the gradient is NaN or infinite";
}

bool holds_broken_data(const Summand& summand, std::int64_t row) {
  const auto* term = dynamic_cast<const TermModel*>(summand.model.get());
  return term != nullptr && std::ranges::any_of(term->term().rows, [&](const at::Tensor& all) {
           return all.layout() == at::kStrided && !all[row].isfinite().all().item<bool>();
         });
}

std::string place_of(const Summand& summand, std::int64_t row, const Transport& ranks) {
  if (summand.whole || !summand.coupling.empty() || !summand.origins.defined()) {
    return "";
  }
  return text(summand.streamed ? " in batch " : " in row ",
              summand.origins[row].item<std::int64_t>(), " (counted from 0",
              ranks.size() > 1 ? text(", as rank ", ranks.rank(), " was given them") : "", ")",
              holds_broken_data(summand, row) ? ", whose data is not finite" : "");
}

}  // namespace

std::string first_broken_row(const Problem& problem) {
  constexpr std::int64_t usual_rows = 256;
  Binding binding(problem.model->trainable());
  const Binding::Hold bound(binding, problem.start);
  for (const Summand& summand : summands_of(problem)) {
    const std::int64_t all = summand.rows.has_mass() ? summand.rows.rows() : 0;
    const bool apart = summand.coupling.empty() && !problem.training;
    const std::int64_t together = summand.streamed           ? 1
                                  : summand.coupling.empty() ? usual_rows
                                                             : all;
    for (std::int64_t begin = 0; begin < all; begin += together) {
      const std::int64_t count = std::min(together, all - begin);
      const std::string fault = fault_of(summand, begin, count);
      for (std::int64_t row = begin; !fault.empty() && apart && row < begin + count; ++row) {
        if (const std::string own = fault_of(summand, row, 1); !own.empty()) {
          return summand.opening + own + place_of(summand, row, *problem.transport);
        }
      }
      if (!fault.empty()) {
        return summand.opening + fault;
      }
    }
  }
  return "";
}

}  // namespace dingo
