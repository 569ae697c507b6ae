#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <functional>
#include <optional>
#include <stdexcept>
#include <vector>

#include "dingo/libtorch/recording.h"

namespace dingo {

/// A function of parameters, rows and targets, as the list of its operations. That list can run for
/// many workers at once, each with parameters of its own, whatever language the function was
/// written in.
///
/// Recording sees only what passes LibTorch's dispatcher, so the caller must test the result.
class Program {
 public:
  /// Says why, in words that follow "because".
  struct Unrecordable : std::runtime_error {
    using std::runtime_error::runtime_error;
  };
  using Function = std::function<at::Tensor(const at::Tensor& x, const at::Tensor& targets)>;
  /// Computes x W' + b, where W is the k-th parameter and has no other use. `x` has the workers as
  /// its first dimension, and so has `b` unless it is undefined.
  using Linear = std::function<at::Tensor(std::size_t k, const at::Tensor& x, const at::Tensor& b)>;
  struct Split;

  static constexpr std::int64_t recorded_rows = 5;

  /// From `recorded_rows` rows, and from one fewer, which shows how its sizes grow with the rows.
  Program(const Function& function, const at::Tensor& x, const at::Tensor& targets,
          const std::vector<at::Tensor>& parameters);

  /// The inputs are the parameters, the rows and the targets. With `workers` above 0, they and the
  /// outputs have a further first dimension. One row may go wrong, as after `squeeze`.
  std::vector<at::Tensor> run(const std::vector<at::Tensor>& inputs, std::int64_t rows,
                              std::int64_t workers = 0, const Linear& linear = nullptr) const;

  /// Whether its course or its shapes depend on its tensors' values. Then `run` may throw
  /// Unrecordable.
  bool reads_values() const;
  /// What depends on the rows alone, and the rest.
  Split split() const;
  /// The numbers in the matrices and kernels that it multiplies by.
  std::int64_t multiplied_weights() const;

 private:
  using Stack = std::vector<c10::IValue>;
  static constexpr int none = -1;

  struct Step {
    c10::OperatorHandle op;
    Stack inputs;
    bool with_graph = true;
    std::vector<int> reads =
        {};  ///< For each tensor among the inputs its slot, or none for a constant.
    std::vector<int> writes = {};
    std::vector<int> gives = {};
    std::vector<std::function<void(Stack&, std::int64_t rows)>> sizings = {};
    std::optional<c10::IValue> value_read = std::nullopt;
    std::int64_t weights = 0;
    int layer = none;  ///< The parameter for `Linear`.
    std::vector<int> expiring = {};
  };
  /// What a tensor was like in the first recording.
  struct Slot {
    const void* memory;
    std::vector<std::int64_t> sizes;
    at::ScalarType type;
    bool by_row = false;  ///< Whether its first dimension is the rows, and no other.
  };
  class Recorder;
  class Runner;

  Program() = default;
  /// Only the steps between these slots.
  Program between(std::vector<int> inputs, std::vector<int> outputs) const;

  std::vector<Step> steps_;
  std::vector<Slot> slots_;
  std::vector<int> inputs_;
  std::vector<int> outputs_;
};

struct Program::Split {
  Program body;  ///< It takes only the rows, and each of its outputs has an entry for each row.
  Program rest;  ///< It takes the parameters, the targets and those outputs.
  std::vector<std::vector<std::int64_t>> shapes;  ///< Of a row of each.
  std::vector<at::ScalarType> types;
};

}  // namespace dingo
