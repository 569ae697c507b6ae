#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

// What a function's operations show of it. Comparing values would not do: a clamp on the rows, or a
// weight in the loss, may change nothing on a few rows at the start.

namespace dingo {

/// Whether `body` changes this tensor in place, or any view of it.
bool writes_to(const std::function<void()>& body, const at::Tensor& tensor);

/// Whether `body` sets every row of something trained against every row of something that is not.
bool broadcasts_rows(const std::function<void()>& body, std::int64_t rows);

/// A layer of `body` that training mode would change, on the way from a trained weight; empty if
/// there is none.
std::string layer_for_training(const std::function<void()>& body);

/// Whether `body` computes anything in a type of 16 bits.
bool uses_16_bits(const std::function<void()>& body);

/// Rows, and the matrix and perhaps the intercepts that may make logits of them.
struct LinearInputs {
  at::Tensor x;
  std::vector<at::Tensor> parameters;
};

/// The logits X W' + b as a function has formed them, and its steps from there to its output.
struct LinearCalls {
  at::Tensor logits;
  std::vector<std::function<at::Tensor(const at::Tensor&)>> steps = {};
};

/// Empty unless `forward` forms logits and then takes only steps that have no weights.
std::optional<LinearCalls> read_linear_calls(const std::function<at::Tensor()>& forward,
                                             const LinearInputs& inputs);
/// Whether the rows and the weights enter `loss` only through logits, whatever it does with those.
bool enters_by_logits(const std::function<void()>& loss, const LinearInputs& inputs);
/// Whether two functions ask for the same operations.
bool same_calls(const std::function<void()>& one, const std::function<void()>& other);

}  // namespace dingo
