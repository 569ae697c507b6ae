#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "dingo/problem/terms.h"

// A Problem is built once, from its terms. Only the files of this folder write to one.

namespace dingo {

/// What any problem is made from, apart from its terms.
struct Blueprint {
  ProblemOptions options;
  std::shared_ptr<Transport> transport = in_process_transport();
  /// Gives the first iterate, for so many weights, in place of the model's own.
  std::function<at::Tensor(std::int64_t)> start = nullptr;
  /// Whether the derivatives are tested, and the ranks join their findings on a table.
  bool vetted = true;
};

/// A model's mean loss on a table, which is then the only term.
struct TableTerm {
  enum class Rows : std::uint8_t {
    shared,  ///< Every rank has them all.
    own,     ///< Each has its own. The model must not take classes, since a rank may lack some.
    vacant,  ///< The others do. This one has a placeholder for each worker, of weight 0.
    free,    ///< Shared, and a loss that couples them may have one worker instead of several.
  };

  const Dataset& data;
  ModelRegistry::Factory make_model;
  /// The features, if the training table came from `table_around`. Workers that hold consecutive
  /// rows share this memory.
  at::Tensor x = {};
  Rows rows = Rows::shared;
  bool whole_targets = false;  ///< Whether targets that are numbers are stored as int64.
  double factor = 1;           ///< On the loss. No worker's share counts it.
  bool label_notes = true;     ///< Whether to warn of labels, and of the model.

  bool has_own_rows() const { return rows == Rows::own || rows == Rows::vacant; }
};

/// Terms that are functions of some weights.
struct FunctionTerms {
  std::shared_ptr<torch::nn::Module> weights;
  std::vector<Term> terms;
  bool penalised = false;                     ///< Whether l2 is 1/n, and not 0, if it is not given.
  std::optional<Shards> test = std::nullopt;  ///< For weights that are a Model.
};

// Both are collective, unless a table is not vetted.
Problem assemble_problem(const TableTerm& term, const Blueprint& blueprint);
Problem assemble_problem(FunctionTerms given, const Blueprint& blueprint);

}  // namespace dingo
