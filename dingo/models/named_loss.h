#pragma once

#include <string>
#include <vector>

#include "dingo/models/model.h"

namespace dingo {

/// A loss that a config names for a user's module.
class NamedLoss {
 public:
  static std::vector<std::string> names();
  static bool knows(const std::string& name);

  /// `source` is the module's file, for messages. Throws InputError if the data does not suit.
  NamedLoss(std::string name, const DataShape& shape, std::string source);

  /// Finds whether the model's `forward` gives probabilities, which `logits` then undoes.
  void adapt_to(Model& model, const DataShape& shape);
  at::Tensor logits(const at::Tensor& output) const;
  /// Each row's loss.
  at::Tensor operator()(const at::Tensor& output, const at::Tensor& targets) const;

  Targets targets() const;
  std::vector<std::string> notes() const;

 private:
  std::string name_;
  std::string source_;
  std::int64_t classes_;
  std::string squashing_;
};

}  // namespace dingo
