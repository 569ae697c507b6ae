#include "dingo/problem/term_model.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <stdexcept>
#include <utility>

#include "dingo/derivatives/stored_rows.h"
#include "dingo/libtorch/hooks.h"
#include "dingo/models/default_dtype.h"

namespace dingo {

BareWeights::BareWeights(const torch::nn::Module& module) {
  for (const auto& named : module.named_parameters()) {
    std::string name = named.key();
    std::ranges::replace(name, '.', '/');
    if (named.value().defined()) {
      register_parameter(name, named.value(), named.value().requires_grad());
    }
  }
  for (const at::Tensor& buffer : module.buffers()) {
    register_buffer(text("buffer", buffers().size()), buffer);
  }
}

at::Tensor BareWeights::loss(const at::Tensor& /*output*/, const at::Tensor& /*targets*/) {
  throw std::logic_error("an objective of terms has no one model and loss");
}

TermModel::TermModel(std::shared_ptr<Model> weights, Term term)
    : BareWeights(static_cast<const torch::nn::Module&>(*weights)),
      weights_(std::move(weights)),
      term_(std::move(term)),
      first_parameter_(weights_->trainable().at(0)),
      own_dtype_(first_parameter_.scalar_type()) {}

at::Tensor rows_by_number(const at::Tensor& all, const at::Tensor& numbers) {
  const at::NoGradGuard no_graph;
  if (!all.is_sparse_csr()) {
    return all.index_select(0, numbers.to(all.device()));
  }
  const at::Tensor host = numbers.cpu().contiguous();
  const std::span rows(host.const_data_ptr<std::int64_t>(), host.numel());
  return StoredRows({all, {}}, 1, all.scalar_type(), true).select(rows).x;
}

at::Tensor TermModel::values(const at::Tensor& x, std::size_t place, const at::Tensor& instead) {
  const at::ScalarType dtype = first_parameter_.scalar_type();  // A check may have widened it.
  std::vector<at::Tensor> rows;
  if (term_.streamed()) {
    rows.push_back(x.cpu().reshape({}));
  }
  const at::Tensor numbers = x.flatten();
  for (const at::Tensor& all : term_.rows) {
    if (instead.defined() && rows.size() == place) {
      rows.push_back(instead);
      continue;
    }
    const at::Tensor some = rows_by_number(all, numbers);
    rows.push_back(some.scalar_type() == own_dtype_ ? some.to(dtype) : some);
    rows.back().requires_grad_(all.requires_grad());
  }
  const DefaultDtype weights_type(dtype);
  at::Tensor result = term_.function(rows);
  const bool squares = term_.kind == Term::Kind::squares;
  if (!result.defined() || (result.is_complex() && !squares)) {
    throw InputError(text("the term '", term_.name, "' must give a real tensor"));
  }
  // A function that ends in squeeze() drops the dimension of a single row.
  if (!term_.rows.empty() && x.size(0) == 1 && (result.dim() == 0 || result.size(0) != 1)) {
    result = result.unsqueeze(0);
  }
  const bool by_row = result.dim() > 0 && result.size(0) == x.size(0);
  if (rows.empty() ? !squares && result.numel() != 1
                   : !term_.rows.empty() && !by_row && (squares || result.numel() != 1)) {
    throw InputError(
        text("the term '", term_.name, "' gives the shape ", result.sizes(),
             rows.empty() ? ", but must give one number"
                          : text(" for ", x.size(0),
                                 " rows. Its first dimension must be the rows that it is given")));
  }
  return result.is_complex() ? at::view_as_real(result) : result;
}

at::Tensor TermModel::losses(const at::Tensor& given) const {
  if (term_.kind != Term::Kind::squares) {
    return given.dim() > 1 ? given.flatten(1).mean(1) : given;
  }
  const at::Tensor squares = given.square();
  const bool whole = term_.rows.empty() && !term_.streamed();
  return whole ? squares.sum() : given.dim() > 1 ? squares.flatten(1).sum(1) : squares;
}

at::Tensor TermModel::batch_loss(const at::Tensor& x, const at::Tensor& /*targets*/) {
  if (!term_.streamed()) {
    return losses(values(x));
  }
  std::vector<at::Tensor> sums;
  for (const at::Tensor& batch : x.split(1)) {
    const at::Tensor each = losses(values(batch));
    const bool mean = each.dim() == 0 && term_.kind == Term::Kind::mean;
    sums.push_back(mean ? each.to(at::kDouble) * term_.batch_rows.at(batch.item<std::int64_t>())
                        : each.sum(at::kDouble));
  }
  return at::stack(sums);
}

at::Tensor LinearTerm::forward(const at::Tensor& x) {
  return at::linear(x.flatten(1), parameters_[0].view({shape_.outputs, -1}),
                    shape_.intercept ? parameters_[1].flatten() : at::Tensor());
}

at::Tensor LinearTerm::batch_loss(const at::Tensor& x, const at::Tensor& targets) {
  return term_->losses(term_->values(targets, place_, x)) * term_->term().weight;
}

at::Tensor LinearTerm::loss(const at::Tensor& output, const at::Tensor& targets) {
  for (const at::Tensor& parameter : parameters_) {
    const at::Tensor identity = at::eye(shape_.outputs, output.options());
    const at::Tensor stand_in = !own_.empty()         ? output.new_zeros(parameter.sizes())
                                : parameter.dim() > 1 ? identity
                                                      : identity[0];
    own_.push_back(parameter.detach());
    lend_data(parameter, stand_in, false);
  }
  return batch_loss(output.clone(), targets);
}

void LinearTerm::release() {
  for (std::size_t k = 0; k < own_.size(); ++k) {
    lend_data(parameters_[k], own_[k], true);
  }
  own_.clear();
}

std::shared_ptr<torch::nn::Module> module_of(const std::vector<at::Tensor>& weights) {
  const auto module = std::make_shared<torch::nn::Module>();
  for (std::size_t k = 0; k < weights.size(); ++k) {
    if (!weights[k].is_leaf() || !weights[k].requires_grad()) {
      throw InputError(
          text("tensor ", k, " of the weights must be a leaf that requires a gradient"));
    }
    module->register_parameter(text(k), weights[k]);
  }
  return module;
}

}  // namespace dingo
