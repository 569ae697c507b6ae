#include "dingo/problem/agreement.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <set>
#include <sstream>

#include "dingo/derivatives/autograd/linear_head.h"
#include "dingo/derivatives/probes.h"
#include "dingo/transport/gather.h"

namespace dingo {
namespace {

/// The whole numbers that the ranks give, in their order.
std::vector<std::int64_t> gather_counts(Transport& transport,
                                        const std::vector<std::int64_t>& mine) {
  std::string words;
  for (const std::int64_t count : mine) {
    words += text(count, ' ');
  }
  std::vector<std::int64_t> all;
  for (const std::string& part : gather_texts(transport, words)) {
    std::istringstream stream(part);
    for (std::int64_t count = 0; stream >> count;) {
      all.push_back(count);
    }
  }
  return all;
}

// Rows that are all zero, for one, cannot show that a model is linear.
void agree_on_shape(Problem& problem) {
  const std::optional<LinearShape> own = problem.linear_shape();
  const bool votes = problem.train.has_mass();
  const std::vector<std::int64_t> vote{own ? own->outputs : 0, own && own->intercept ? 1 : 0};
  const std::vector<std::int64_t> all =
      gather_counts(*problem.transport, votes ? vote : std::vector<std::int64_t>());
  bool linear = true;
  for (std::size_t k = 0; k < all.size(); k += 2) {
    linear = linear && all[k] > 0;
  }
  if (!linear) {
    problem.linear_head = nullptr;
    problem.form_outgrown = true;
  } else if (!own) {
    problem.linear_head = std::make_shared<LinearHead>(LinearShape{all.at(0), all.at(1) != 0});
  }
}

void agree_on_squares(Problem& problem) {
  const std::vector<std::int64_t> vote{std::llround(std::ceil(problem.residuals_per_row))};
  problem.residuals_per_row = static_cast<double>(std::ranges::min(gather_counts(
      *problem.transport, problem.train.has_mass() ? vote : std::vector<std::int64_t>())));
}

// A mean with class weights looks plain to a rank whose classes all have the same weight. So the
// classes that it lacks are given to copies of its own rows.
void try_foreign_classes(Problem& problem) {
  const bool tried = !problem.closed_form() && problem.train.has_mass();
  const RowBlock rows = tried ? telling_rows(problem.train, problem.options.dtype) : RowBlock();
  const bool classes = tried && rows.targets.dim() == 1 &&
                       rows.targets.to(at::kLong).eq(rows.targets).all().item<bool>();
  std::set<std::int64_t> own;
  if (classes) {
    const at::Tensor labels = rows.targets.to(at::kCPU, at::kLong).contiguous();
    const auto* first = labels.const_data_ptr<std::int64_t>();
    own.insert(first, first + labels.numel());
  }
  std::vector<std::int64_t> foreign = gather_counts(*problem.transport, {own.begin(), own.end()});
  std::erase_if(foreign, [&](std::int64_t label) { return !own.insert(label).second; });
  std::string coupling = problem.coupling;
  if (classes && coupling.empty() && !foreign.empty()) {
    const at::Tensor targets = at::cat({rows.targets, at::tensor(foreign).to(rows.targets)});
    try {
      coupling = try_model(*problem.model, cycled_rows(rows.x, targets.size(0)), targets);
    } catch (const InputError&) {
      coupling.clear();  // A model need not run on such pairs.
    }
  }
  on_all_ranks(*problem.transport, [&] {
    if (!coupling.empty()) {
      throw InputError(coupling);
    }
  });
}

}  // namespace

void agree_on_model(Problem& problem) {
  if (problem.transport->size() > 1 && !problem.terms) {
    try_foreign_classes(problem);
    agree_on_shape(problem);
    agree_on_squares(problem);
  }
}

}  // namespace dingo
