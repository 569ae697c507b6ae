#include "dingo/problem/sampled_factors.h"

#include <ATen/ATen.h>
#include <ATen/core/grad_mode.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <utility>

#include "dingo/libtorch/graph_probe.h"
#include "dingo/models/training.h"
#include "dingo/solvers/numbers.h"
#include "dingo/solvers/upload.h"

namespace dingo {
namespace {

constexpr std::int64_t patches = 32768;   // That a convolution's factors are made of.
constexpr std::int64_t least_batch = 32;  // That a batch normalisation gets.

}  // namespace

std::vector<Layer> layers_of(const Problem& problem) {
  std::vector<Layer> layers;
  for (const Summand& summand : summands_of(problem)) {
    for (const Layer& layer : summand.facts.layers.value.value_or(std::vector<Layer>())) {
      add_layer(layers, layer);
    }
  }
  return layers;
}

SampledFactors::SampledFactors(const Problem& problem, const FactorLayout& layout,
                               std::int64_t rows)
    : problem_(&problem), layout_(&layout), rows_(rows), binding_(problem.model->trainable()) {
  const std::int64_t batch_rows = problem.training ? problem.training->batch_rows : 0;
  for (const Summand& summand : summands_of(problem)) {
    Source source{summand, {}, {}};
    source.spans.reserve(problem.train.workers());
    for (std::int64_t local = 0; local < problem.train.workers(); ++local) {
      source.spans.push_back(rows_of_worker(problem, std::ssize(sources_), local));
    }
    if (summand.rows.weights.defined()) {
      // A factor on the loss must not thin out the sample.
      source.summand.factor *= problem.loss_factor;
      source.masses = to_numbers(summand.rows.weights.cumsum(0) / problem.loss_factor);
      source.masses.insert(source.masses.begin(), 0);
    }
    if (batch_rows > 0) {
      source.least = least_batch;
      source.together = batch_rows;
    } else if (summand.streamed || !summand.coupling.empty()) {
      source.least = source.together = summand.streamed ? 1 : summand.rows.rows();
    }
    sources_.push_back(std::move(source));
  }
}

// One row from each of some equal strata of the worker's mass, so a heavy row may come twice.
void SampledFactors::draw(const Source& source, std::int64_t local, Random& random,
                          Sample& sample) const {
  const std::vector<double>& masses = source.masses;
  const auto mass_before = [&](std::int64_t row) {
    return masses.empty() ? static_cast<double>(row) : masses[row];
  };
  const double begin = mass_before(source.spans[local].first);
  const double end = mass_before(source.spans[local].second);
  double& stratum = sample.stands_for;
  stratum = static_cast<double>(source.summand.rows.total_rows) / static_cast<double>(rows_);
  if (source.least > 0) {
    stratum = std::min(stratum, (end - begin) / static_cast<double>(source.least));
  }
  stratum = std::max(stratum, 1.0);
  for (std::int64_t k = 0; begin + static_cast<double>(k) * stratum < end; ++k) {
    if (const double mass = begin + (static_cast<double>(k) + random.uniform()) * stratum;
        mass < end) {
      sample.rows.push_back(masses.empty()
                                ? static_cast<std::int64_t>(mass)
                                : std::ranges::upper_bound(masses, mass) - masses.begin() - 1);
      sample.keys.push_back(std::bit_cast<std::int64_t>(random.next()));
    }
  }
}

void SampledFactors::add(Source& source, const Sample& sample, FactorSums& sums) const {
  const Summand& summand = source.summand;
  const std::int64_t count = std::ssize(sample.rows);
  if (count == 0) {
    return;
  }
  if (source.together == 0) {
    const at::AutoGradMode graph(true);
    const auto bytes_of = [&](std::int64_t rows) {
      return graph_bytes({summand.losses(std::vector(rows, sample.rows[0])).unweighted_sum()});
    };
    // Each result has its slope too. The CPU's caches favour small batches.
    const std::int64_t each = 2 * (std::max<std::int64_t>(bytes_of(3) - bytes_of(2), 1) +
                                   summand.rows.features.size(1) * problem_->start.element_size());
    const std::int64_t room = std::min(problem_->memory_budget() / 4,
                                       std::int64_t{problem_->start.is_cpu() ? 32 : 1024} << 20);
    source.together = std::max<std::int64_t>(room / each, 1);
  }
  const std::vector<std::int64_t> cuts =
      even_offsets(count, (count + source.together - 1) / source.together);
  const double share = sample.stands_for / static_cast<double>(summand.rows.total_rows);
  for (std::size_t k = 0; k + 1 < cuts.size(); ++k) {
    const auto part = [&](const std::vector<std::int64_t>& all) {
      return std::span(all).subspan(cuts[k], cuts[k + 1] - cuts[k]);
    };
    sums.add([&] { return summand.losses(part(sample.rows)).unweighted_sum(); },
             RowNoise(upload(part(sample.keys), problem_->start.device())),
             std::abs(summand.factor) * sample.stands_for, share);
  }
}

FactorSums SampledFactors::at(const at::Tensor& w, std::int64_t first, std::int64_t last,
                              bool fixed, const std::function<Random(std::int64_t)>& stream) {
  const Binding::Hold bound(binding_, w);
  const std::int64_t drawn = std::min(rows_, problem_->train.total_rows);
  FactorSums sums(*layout_, binding_.parameters(), w, (patches + drawn - 1) / drawn, fixed);
  std::vector<Random> streams;
  for (std::int64_t local = first; local < last; ++local) {
    streams.push_back(stream(problem_->train.first_worker + local));
  }
  for (Source& source : sources_) {
    Sample sample;
    for (std::int64_t local = first; local < last; ++local) {
      draw(source, local, streams[local - first], sample);
      if (source.least > 0 || local + 1 == last) {
        add(source, std::exchange(sample, {}), sums);
      }
    }
  }
  return sums;
}

}  // namespace dingo
