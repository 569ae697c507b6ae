// Whether a model's workers can go in step, and what training mode changes.

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <set>

#include "dingo/derivatives/autograd/model_call.h"
#include "dingo/derivatives/autograd/stepped_loss.h"
#include "dingo/inspect/probes.h"
#include "dingo/libtorch/hooks.h"
#include "dingo/transport/gather.h"

namespace dingo {
namespace {

/// Two workers, with other points, rows and counts of rows than were recorded.
bool gives_own_results(const SteppedLoss& loss, const Subject& subject, std::int64_t rows) {
  Model& model = *subject.model;
  const auto halves = [&](const at::Tensor& all) {
    return cycled_rows(all.flip(0), 2 * rows).unflatten(0, {2, rows});
  };
  const RowBlock block{
      halves(subject.rows.x), halves(subject.rows.targets),
      subject.start.new_full({2, loss.by_row() ? rows : 1},
                             loss.by_row() ? 1 / static_cast<double>(rows) : 1, at::kDouble)};
  const at::Tensor& start = subject.start;
  const at::Tensor points = at::stack({start, beside_start(subject)});
  const at::Tensor gradients = at::empty_like(points);
  const at::Tensor values = loss.add_gradients(block, points, gradients, 1, 0);
  const double tolerance =
      std::min(1e-2, 1000 * working_epsilon(model, block.x[0], block.targets[0]));
  for (std::int64_t i = 0; i < 2; ++i) {
    const Evaluation own = mean_loss_at(model, block.x[i].clone(), block.targets[i], points[i]);
    if (!(evaluation_gap(own, {values.narrow(0, i, 1),
                               gradients.narrow(0, i, 1).to(at::kDouble)}) <= tolerance)) {
      return false;
    }
  }
  at::Tensor own_product;
  try {
    const std::unique_ptr<Derivatives> own =
        sample_derivatives(model, block.x[0].clone(), block.targets[0]);
    own->move_to(start);
    own_product = own->hessian_products(gradients.narrow(0, 0, 1));
  } catch (const std::exception&) {
    return true;  // Then only methods without products can run.
  }
  const at::Tensor product = loss.hessians(block, points)(gradients).narrow(0, 0, 1);
  return !(std::pow(relative_gap(own_product, product.to(at::kDouble)), 2) > tolerance);
}

bool takes_single_rows(const SteppedLoss& loss, const Subject& subject) {
  try {
    return gives_own_results(loss, subject, 1);
  } catch (const std::exception&) {
    return false;
  }
}

}  // namespace

Fact<std::shared_ptr<const SteppedLoss>> try_in_step(const Subject& subject) {
  Model& model = *subject.model;
  const at::Tensor x = cycled_rows(subject.rows.x, Program::recorded_rows);
  const at::Tensor targets = cycled_rows(subject.rows.targets, Program::recorded_rows);
  try {
    const at::AutoGradMode graph(true);
    Program program(std::bind_front(&Model::batch_loss, &model), x, targets, model.trainable());
    if (program.reads_values()) {
      return {
          std::nullopt,
          "its course or its shapes depend on a tensor's values, as after .item() or in x[mask]"};
    }
    const bool by_row = model.batch_loss(x.clone(), targets.clone()).numel() > 1;
    const auto loss = std::make_shared<SteppedLoss>(std::move(program), model.trainable(), by_row);
    if (gives_own_results(*loss, subject, Program::recorded_rows + 2)) {
      loss->least_rows = takes_single_rows(*loss, subject) ? 1 : 2;
      return {loss, "its operations were recorded, and give its results"};
    }
    return {std::nullopt, "its recorded operations do not give its results"};
  } catch (const Program::Unrecordable& reason) {
    return {std::nullopt, reason.what()};
  } catch (const std::exception& error) {
    const std::string message = brief_message(error);
    return {std::nullopt, "LibTorch cannot run it for several workers at once: " +
                              message.substr(0, message.find('\n'))};
  }
}

Training find_training(const std::shared_ptr<Model>& model, const std::function<void()>& use,
                       Transport& ranks) {
  Training all{model, model->buffers(), {}};
  std::vector<double> changed;  // The buffers' numbers, and -1 for the generator.
  on_all_ranks(ranks, [&] {
    std::vector<at::Tensor> before;
    before.reserve(all.buffers.size());
    for (const at::Tensor& buffer : all.buffers) {
      before.push_back(buffer.defined() ? buffer.detach().clone() : buffer);
    }
    model->set_mode(Mode::train);
    const SeededGenerator seeded(0, model->trainable().at(0).device());
    use();
    changed.assign(seeded.was_used() ? 1 : 0, -1);
    for (std::size_t k = 0; k < before.size(); ++k) {
      if (before[k].defined() && !before[k].is_sparse() &&
          !before[k].nan_to_num().equal(all.buffers[k].nan_to_num())) {
        changed.push_back(static_cast<double>(k));
        all.buffers[k].set_data(before[k]);
      }
    }
  });
  std::set<double> numbers;
  for (const std::vector<double>& of_rank : gather_numbers(ranks, changed)) {
    numbers.insert(of_rank.begin(), of_rank.end());
  }
  Training training{model, {}, {}, numbers.erase(-1) > 0};
  for (const double k : numbers) {
    training.buffers.push_back(all.buffers.at(std::llround(k)));
  }
  training.first = training.read();
  model->set_mode(Mode::fixed);
  return training;
}

Training try_training(const Subject& subject, Transport& ranks) {
  const auto use = [&] {
    if (subject.mass == 0) {
      return;
    }
    const std::int64_t rows = std::max<std::int64_t>(subject.rows.x.size(0), 2);
    try {
      mean_loss_at(*subject.model, cycled_rows(subject.rows.x, rows),
                   cycled_rows(subject.rows.targets, rows), subject.start);
    } catch (const std::exception& error) {
      refuse_rows(subject.rows.x, error);
    }
  };
  return find_training(subject.model, use, ranks);
}

}  // namespace dingo
