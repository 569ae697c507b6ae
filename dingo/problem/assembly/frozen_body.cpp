// A frozen backbone's outputs take the place of the rows.

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "dingo/derivatives/stored_rows.h"
#include "dingo/inspect/probes.h"
#include "dingo/libtorch/program.h"
#include "dingo/problem/assembly/steps.h"
#include "dingo/transport/gather.h"

namespace dingo {
namespace {

/// The rest of a model, which takes its frozen body's outputs as one matrix. `whole` says that the
/// program ends in the loss, and not in the model's output.
class AfterBody final : public Model {
 public:
  AfterBody(const std::shared_ptr<Model>& model, Program::Split split, bool whole)
      : model_(register_module("model", model)),
        parameters_(model->trainable()),
        split_(std::move(split)),
        whole_(whole) {}

  std::int64_t width() const {
    std::int64_t sum = 0;
    for (const auto& shape : split_.shapes) {
      sum += c10::multiply_integers(shape);
    }
    return sum;
  }

  /// From rows in their natural shape.
  at::Tensor features_of(const at::Tensor& x) const {
    const at::NoGradGuard no_graph;
    const at::Tensor rows = at_least_two(x);
    std::vector<at::Tensor> parts = split_.body.run({rows}, rows.size(0));
    for (at::Tensor& part : parts) {
      part = part.reshape({rows.size(0), -1}).to(parameters_[0].scalar_type());
    }
    return at::cat(parts, 1).narrow(0, 0, x.size(0));
  }

  at::Tensor forward(const at::Tensor& x) override { return whole_ ? at::Tensor() : rest(x, {}); }
  at::Tensor batch_loss(const at::Tensor& x, const at::Tensor& targets) override {
    return whole_ ? rest(x, at_least_two(targets)) : loss(forward(x), targets);
  }
  at::Tensor loss(const at::Tensor& output, const at::Tensor& targets) override {
    return model_->loss(output, targets);
  }
  at::Tensor classified_correctly(const at::Tensor& output,
                                  const at::Tensor& targets) const override {
    return model_->classified_correctly(output, targets);
  }
  Targets targets() const override { return model_->targets(); }
  at::Tensor predict(const at::Tensor& output) const override { return model_->predict(output); }
  LossTraits loss_traits() const override { return model_->loss_traits(); }
  std::vector<at::Tensor> trainable() const override { return parameters_; }
  void prepare(at::ScalarType dtype, at::Device device) override { model_->prepare(dtype, device); }

 private:
  static at::Tensor at_least_two(const at::Tensor& rows) {
    return rows.size(0) == 1 ? at::cat({rows, rows}) : rows;
  }

  at::Tensor rest(const at::Tensor& x, const at::Tensor& targets) const {
    const at::Tensor rows = at_least_two(x);
    std::vector<at::Tensor> inputs = parameters_;
    inputs.push_back(targets);
    std::int64_t begin = 0;
    for (std::size_t k = 0; k < split_.shapes.size(); ++k) {
      std::vector<std::int64_t> sizes = split_.shapes[k];
      const std::int64_t size = c10::multiply_integers(sizes);
      sizes.insert(sizes.begin(), rows.size(0));
      const at::Tensor part =
          size == rows.size(1) ? rows : rows.narrow(1, std::exchange(begin, begin + size), size);
      const at::Tensor shaped = part.sizes() == sizes ? part : part.contiguous().view(sizes);
      inputs.push_back(split_.types[k] == own_type_ ? shaped : shaped.to(split_.types[k]));
    }
    const at::Tensor result = split_.rest.run(inputs, rows.size(0))[0];
    return x.size(0) == 1 && result.dim() > 0 ? result.narrow(0, 0, 1) : result;
  }

  std::shared_ptr<Model> model_;
  std::vector<at::Tensor> parameters_;
  Program::Split split_;
  bool whole_;
  at::ScalarType own_type_ = parameters_[0].scalar_type();
};

/// Null unless that saves most of the work, and gives the model's own results.
std::shared_ptr<AfterBody> without_body(const Subject& subject, bool whole) {
  Model& model = *subject.model;
  const at::Tensor x = cycled_rows(subject.rows.x, Program::recorded_rows);
  const auto function = [&](const at::Tensor& rows, const at::Tensor& y) {
    return whole ? model.batch_loss(rows, y) : model.forward(rows);
  };
  try {
    Program::Split split =
        Program(function, x, cycled_rows(subject.rows.targets, x.size(0)), model.trainable())
            .split();
    if (split.body.multiplied_weights() <= split.rest.multiplied_weights() ||
        split.rest.reads_values()) {
      return nullptr;
    }
    auto rest = std::make_shared<AfterBody>(subject.model, std::move(split), whole);
    const RowBlock& rows = subject.rows;
    const at::Tensor w =
        subject.start.add(fixed_direction(subject.start, 0), subject.project ? 0 : 1e-3);
    const double gap =
        evaluation_gap(mean_loss_at(model, rows.x, rows.targets, w),
                       mean_loss_at(*rest, rest->features_of(rows.x), rows.targets, w));
    return gap <= std::min(1e-2, 100 * working_epsilon(model, rows.x, rows.targets)) ? rest
                                                                                     : nullptr;
  } catch (const std::exception&) {
    return nullptr;  // The model then runs whole.
  }
}

Shards with_features(const Shards& shards, const AfterBody& rest, const at::Tensor& like) {
  constexpr std::int64_t rows_at_once = 256;
  const StoredRows stored(shards, like.scalar_type(), false);
  Shards result = shards;
  result.features = like.new_empty({shards.rows(), rest.width()});
  result.scale = 1;
  result.shape = {rest.width()};
  for (std::int64_t begin = 0; begin < shards.rows(); begin += rows_at_once) {
    const at::Tensor x = stored.range(begin, std::min(rows_at_once, shards.rows() - begin)).x;
    result.features.narrow(0, begin, x.size(0))
        .copy_(rest.features_of(x.unflatten(1, shards.shape)));
  }
  return result;
}

bool has_frozen_weights(const Model& model) {
  return !std::ranges::all_of(model.parameters(), &at::Tensor::requires_grad);
}

}  // namespace

bool precompute_frozen_body(Problem& problem, const Subject& subject, Transport& ranks) {
  if (problem.options.objective.derivatives == "autograd" || problem.training ||
      problem.linear_shape() || !has_frozen_weights(*problem.model)) {
    return false;
  }
  std::shared_ptr<AfterBody> rest = subject.mass > 0 ? without_body(subject, false) : nullptr;
  const std::vector<Shards*> all = all_shards(problem);
  rest = rest || all.size() > 1 || subject.mass == 0 ? rest : without_body(subject, true);
  std::int64_t rows = 0;
  for (const Shards* shards : all) {
    rows += shards->rows();
  }
  std::vector<Shards> made;
  try {
    if (rest && rows * rest->width() * problem.start.element_size() <= problem.memory_budget()) {
      std::ranges::transform(all, std::back_inserter(made), [&](const Shards* shards) {
        return with_features(*shards, *rest, problem.start);
      });
    }
  } catch (const std::exception&) {
    made.clear();  // The body takes another course on some rows.
  }
  if (std::ranges::count(gather_texts(ranks, made.empty() ? "not" : ""), "not") > 0) {
    return false;
  }
  problem.model = rest;
  for (std::size_t k = 0; k < all.size(); ++k) {
    *all[k] = made[k];
  }
  return true;
}

}  // namespace dingo
