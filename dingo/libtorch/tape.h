#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <functional>
#include <optional>
#include <utility>
#include <vector>

#include "dingo/libtorch/recording.h"

namespace dingo {

/// A linear function of one CPU tensor, as the list of the operations that depend on that tensor.
/// A Hessian product by autograd spends most of its time, on a small shard, in the engine and on
/// operations that are the same for every vector. Its tape gives the same bits without either.
class Tape {
 public:
  using Function = std::function<at::Tensor(const at::Tensor&)>;

  /// Sets `result` to function(v). There is no tape if the function does anything with `v` that the
  /// dispatcher does not show, or reads its values.
  static std::optional<Tape> record(const Function& function, const at::Tensor& v,
                                    at::Tensor& result);

  /// Throws InputError if a constant of the function has since been changed in place.
  at::Tensor operator()(const at::Tensor& v) const;

 private:
  static constexpr int none = -1;

  /// Each operation has a slot, or none, for every tensor among its inputs and its outputs in
  /// order.
  struct Step {
    c10::OperatorHandle op;
    std::vector<c10::IValue> inputs;
    std::vector<int> input_slots;
    std::vector<int> output_slots;
    std::vector<int> expiring;
  };

  bool compile(const std::vector<RecordedCall>& calls, const at::Tensor& v,
               const at::Tensor& result);
  void plan_expiry();

  std::vector<Step> steps_;
  std::vector<std::pair<at::Tensor, std::int64_t>> constants_;  ///< With their versions.
  int slots_ = 1;                                               ///< The first is the argument's.
  int result_ = none;
};

}  // namespace dingo
