#include "dingo/problem/assembly/steps.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <functional>
#include <regex>

#include "dingo/models/flatten.h"

namespace dingo {
namespace {

/// Views of a vector like the weights, by their parameters' names.
std::map<std::string, at::Tensor> named_parts(const Model& model, const at::Tensor& vector) {
  const std::vector<at::Tensor> parameters = model.trainable();
  const std::vector<at::Tensor> parts = split_like(vector, parameters);
  std::map<std::string, at::Tensor> named;
  for (const auto& entry : model.named_parameters()) {
    std::string name = entry.key();
    std::ranges::replace(name, '/', '.');
    for (std::size_t k = 0; k < parameters.size(); ++k) {
      if (parameters[k].is_same(entry.value())) {
        named[name] = parts[k];
      }
    }
  }
  return named;
}

/// By the last part of its name that is neither a place in a list nor a parametrisation's original.
/// "out_bias" and "bias_hh" are intercepts, and "unbiased_gain" is none.
bool is_intercept(const std::string& path) {
  static const std::regex pattern(R"((bias(es)?|intercepts?)([^a-z.][^.]*)?(\.(original)?\d*)*$)");
  return std::regex_search(path, pattern);
}

/// As Problem::penalised.
at::Tensor penalised_weights(const Model& model, bool intercepts) {
  const std::vector<at::Tensor> exempt = model.unpenalised();
  if (intercepts && exempt.empty()) {
    return {};
  }
  at::Tensor mask = at::ones_like(model.weights());
  const std::vector<at::Tensor> parameters = model.trainable();
  const std::vector<at::Tensor> parts = split_like(mask, parameters);
  for (std::size_t k = 0; k < parts.size(); ++k) {
    if (std::ranges::any_of(exempt, std::bind_front(&at::Tensor::is_same, &parameters[k]))) {
      parts[k].zero_();
    }
  }
  for (const auto& [path, part] : named_parts(model, mask)) {
    if (!intercepts && is_intercept(path)) {
      part.zero_();
    }
  }
  return mask;
}

/// The library cannot know whether the size of the tensor behind a parametrised weight matters.
void note_raw_tensors(Problem& problem) {
  const at::Tensor covered = problem.penalised_part(at::ones_like(problem.start));
  for (const auto& [path, part] : named_parts(*problem.model, covered)) {
    if (path.find("parametrizations.") != path.npos && path.ends_with(".original") &&
        part.any().item<bool>()) {
      problem.notes.push_back(
          text("l2 was not given, so it is 1/n. It acts on the raw tensor '", path,
               "', and not on the weight that is made of it. Give l2, as 0 for no penalty"));
      return;
    }
  }
}

at::Tensor bounded_part(const Model& model, const at::Tensor& side, const std::string& name) {
  const std::map<std::string, at::Tensor> named = named_parts(model, side);
  std::vector<std::string> names;
  for (const auto& [known, part] : named) {
    names.push_back(known);
    if (known == name || (name.empty() && part.numel() == side.numel())) {
      return part;
    }
  }
  if (!name.empty()) {
    throw InputError(text("the bounds name '", name, "', which is no trained parameter",
                          suggestion(name, names)));
  }
  return side;
}

void set_side(const at::Tensor& part, const at::Tensor& given, const std::string& name) {
  if (given.numel() == part.numel() && given.dim() == 1) {
    part.copy_(given.detach().reshape_as(part));
  } else if (at::is_expandable_to(given.sizes(), part.sizes())) {
    part.copy_(given.detach());
  } else {
    throw InputError(text("a bound has the shape ", given.sizes(), ", but ",
                          name.empty() ? "the weights have" : text("'", name, "' has"),
                          " the shape ", part.sizes()));
  }
}

// The bounds are rounded to the weights' type, so that a weight can lie on one exactly.
Box box_of(const Problem& problem) {
  const ObjectiveOptions& objective = problem.options.objective;
  if (objective.bounds.empty() && objective.l1 == 0) {
    return {};
  }
  const Model& model = *problem.model;
  const at::Tensor w = model.weights();
  const at::Tensor lower = at::full_like(w, -INFINITY);
  const at::Tensor upper = at::full_like(w, INFINITY);
  for (const Bound& bound : objective.bounds) {
    for (const auto& [side, given] : {std::pair(lower, bound.lower), {upper, bound.upper}}) {
      const at::Tensor part = bounded_part(model, side, bound.parameter);
      if (given.defined()) {
        set_side(part, given, bound.parameter);
      }
    }
  }
  const at::Tensor sound = (lower <= upper) & (lower < INFINITY) & (upper > -INFINITY);
  for (const auto& [name, part] : named_parts(model, sound)) {
    if (!part.all().item<bool>()) {
      throw InputError(text("the bounds leave '", name,
                            "' no value: a lower one is above its upper one, or one is NaN"));
    }
  }
  const bool walled = objective.l1 > 0 || (lower.isfinite() | upper.isfinite()).any().item<bool>();
  const at::Tensor l1 = problem.penalised_part(at::full_like(w, objective.l1, at::kDouble));
  return walled ? Box(lower, upper, l1) : Box();
}

}  // namespace

Problem problem_of_weights(std::shared_ptr<Model> model, const Blueprint& blueprint, bool notes) {
  const ProblemOptions& options = blueprint.options;
  validated(options.objective);
  if (options.dtype != at::kFloat && options.dtype != at::kDouble) {
    throw InputError(text("dtype is ", options.dtype, " but must be float32 or float64"));
  }
  if (model->trainable().empty()) {
    throw InputError("the model has no trainable parameters");
  }
  model->prepare(options.dtype, options.device);
  Problem problem;
  problem.transport = blueprint.transport;
  problem.options = options;
  problem.notes = notes ? model->model_notes() : problem.notes;
  problem.penalised = penalised_weights(*model, options.objective.penalize_intercept);
  problem.model = std::move(model);
  problem.box = box_of(problem);

  const at::Tensor own = problem.start = problem.model->weights();
  if (blueprint.start || problem.box.restricts()) {
    const at::Tensor given = blueprint.start ? blueprint.start(own.numel()).to(own.options()) : own;
    problem.start = problem.box.project(given);
    problem.replaced_weights = own;
    problem.model->set_weights(problem.start);
    if (const auto moved = (problem.start - given).abs().gt(0).sum().item<std::int64_t>()) {
      problem.notes.push_back(text("the start is outside the bounds in ", moved, " of ",
                                   given.numel(), " weights, which were moved onto them"));
    }
  }
  if (notes && !options.objective.l2) {
    note_raw_tensors(problem);
  }
  return problem;
}

void heed_derivatives(Problem& problem, const LossFacts& facts, const std::string& opening) {
  problem.twice_differentiable =
      problem.twice_differentiable && facts.twice_differentiable.value != false;
  if (facts.right_derivatives.value == false) {
    problem.notes.push_back(opening + facts.right_derivatives.how);
  }
  if (facts.same_in_training.value == false && problem.options.objective.mode.empty()) {
    problem.notes.push_back(text(opening, "the model runs in evaluation mode, and ",
                                 facts.same_in_training.how, ". Set the option mode to ",
                                 opening.empty() ? "train, or to " : "",
                                 "eval if that is what you want"));
  }
}

}  // namespace dingo
