#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <exception>
#include <string>
#include <vector>

namespace dingo {

class Model;

/// A matrix of rows, viewed with each row in its natural shape.
at::Tensor in_natural_shape(const at::Tensor& matrix, const std::vector<std::int64_t>& shape);

/// The model's loss summed over the rows of `x`, as a float64 scalar, whether the model gives each
/// row's loss or the mean. Throws InputError if it gives neither.
at::Tensor summed_loss(Model& model, const at::Tensor& x, const at::Tensor& targets);
/// The same with a float64 weight for each row, for which the model must give each row's loss.
at::Tensor weighted_loss(Model& model, const at::Tensor& x, const at::Tensor& targets,
                         const at::Tensor& weights);

/// Either of those, from what the model's loss gave. `weights` may be undefined.
at::Tensor sum_over_rows(const at::Tensor& loss, std::int64_t rows, const at::Tensor& weights);

/// How many rows the model's output classifies correctly, as an int64 scalar; undefined if it does
/// not classify.
at::Tensor count_correct_rows(const Model& model, const at::Tensor& output,
                              const at::Tensor& targets);

/// The message of an error from inside a model, without LibTorch's stack traces.
std::string brief_message(const std::exception& error);

/// Throws InputError saying that the model failed on rows like `x`, and why.
[[noreturn]] void refuse_rows(const at::Tensor& x, const std::exception& error);

}  // namespace dingo
