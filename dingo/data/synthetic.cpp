#include "dingo/data/synthetic.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "dingo/core/random.h"
#include "dingo/data/formats.h"

namespace dingo {
namespace {

using Planted = std::vector<std::vector<double>>;

/// Fills in the features and returns the label.
double draw_row(const SyntheticOptions& options, const Planted& planted, Random random,
                std::vector<double>& x) {
  std::ranges::generate(x, [&] { return random.normal(); });
  if (options.kind == "mixture") {
    const std::int64_t component = random.below(options.classes);
    std::ranges::transform(x, planted[component], x.begin(),
                           [&](double e, double mean) { return mean + options.noise * e; });
    return static_cast<double>(component);
  }
  std::vector<double> scores;
  for (const std::vector<double>& w : planted) {
    const double product = std::inner_product(x.begin(), x.end(), w.begin(), 0.0);
    scores.push_back(product / std::sqrt(static_cast<double>(x.size())) +
                     options.noise * random.normal());
  }
  return options.kind == "regression"
             ? scores[0]
             : static_cast<double>(std::ranges::max_element(scores) - scores.begin());
}

}  // namespace

void SyntheticOptions::describe(OptionVisitor& visitor) {
  visitor.choice("kind", kind, {"classification", "regression", "mixture"},
                 "noisy linear scores of normal features, or normal clusters around normal means");
  visitor.count("rows", rows, Range::at_least(1), "the number of training rows");
  visitor.count("test_rows", test_rows, Range::at_least(0), "the number of test rows");
  visitor.count("features", features, Range::at_least(1), "the number of features in a row");
  visitor.count("classes", classes, Range::between(2, 1e4),
                "the number of classes, or of the mixture's components");
  visitor.number("noise", noise, Range::between(0, 1e6), "the noise's standard deviation");
}

Survey survey_synthetic(const SyntheticOptions& options, std::int64_t seed,
                        const Storage& storage) {
  storage.require_room(options.rows + options.test_rows + options.classes, options.features,
                       "the synthetic data");
  Random random(seed, Draw::synthetic);
  std::vector<double> x(options.features);
  Planted planted(options.kind == "regression" ? 1 : options.classes, x);
  for (std::vector<double>& w : planted) {
    std::ranges::generate(w, [&] { return random.normal(); });
  }
  Survey survey;
  survey.outline.name = "Synthetic " + options.kind;
  for (std::int64_t stream = 1; stream <= (options.test_rows > 0 ? 2 : 1); ++stream) {
    const std::int64_t rows = stream == 1 ? options.rows : options.test_rows;
    const auto draw = [=](std::int64_t row, std::vector<double>& values) {
      return draw_row(options, planted, {seed, Draw::synthetic, stream, row}, values);
    };
    FilePart part{survey.outline.name, rows, [=](const RowVisitor& visit) {
                    Row row{{}, x, {}};
                    for (std::int64_t i = 0; i < rows; ++i) {
                      draw(i, row.values);
                      visit(row);
                    }
                  }};
    for (std::int64_t i = 0; i < rows; ++i) {
      part.labels.push_back(draw(i, x));
    }
    // As if float32, since no generated feature can be blurred by it.
    add_rows(survey, {.part = std::move(part), .shape = {options.features}, .epsilon = 0x1p-23},
             stream == 2);
  }
  return survey;
}

Dataset synthesise(const SyntheticOptions& options, std::int64_t seed, const Storage& storage) {
  return assemble(survey_synthetic(options, seed, storage), {}, storage);
}

}  // namespace dingo
