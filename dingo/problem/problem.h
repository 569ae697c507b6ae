#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "dingo/data/dataset.h"
#include "dingo/data/load.h"
#include "dingo/data/partition.h"
#include "dingo/derivatives/derivatives.h"
#include "dingo/models/model.h"
#include "dingo/problem/box.h"
#include "dingo/transport/transport.h"

namespace dingo {

struct LossFacts;
struct LinearHead;
struct Summands;
struct Training;
class SteppedLoss;

/// The part of a config's `model` section that every model has.
struct ObjectiveOptions {
  std::optional<double> l2 = std::nullopt;  ///< 1/n if not given.
  std::string derivatives = "auto";
  double memory_budget_mb = 2048;
  bool penalize_intercept = true;
  std::string inputs = "auto";
  std::string labels = "auto";
  double l1 = 0;
  std::vector<Bound> bounds = {};  ///< A later one overrides an earlier. Visitors do not see them.
  std::string mode =
      {};  ///< "train" or "eval". If it is empty, that is eval with a warning where it matters.
  std::int64_t batch_rows = 256;

  void describe(OptionVisitor& visitor);
  /// Only those that need no table.
  void describe_for_terms(OptionVisitor& visitor);
};

struct ProblemOptions {
  std::int64_t seed = 0;
  at::ScalarType dtype = at::kFloat;
  at::Device device = at::kCPU;
  ObjectiveOptions objective = {};
  PartitionOptions cluster = {};
};

/// One process's part of an optimisation problem: the model and this rank's rows. It is built once,
/// and the library never changes it afterwards. Any number of runs may use it, one after another.
struct Problem {
  std::shared_ptr<Transport> transport;
  std::shared_ptr<Model> model;
  ProblemOptions options;
  double l2 = 0;
  at::Tensor start;  ///< The first iterate: the model's initial weights, unless replaced.
  Shards train;
  std::optional<Shards> test;  ///< This rank's slice of the test rows, as one shard.
  bool form_outgrown = false;  ///< The model has inherited a linear form that is not its loss.
  /// 1 for each weight that the l2 term covers and 0 for the others; undefined if it covers all.
  at::Tensor penalised = {};
  std::vector<double> classes = {};     ///< The label that each class number stands for.
  std::vector<std::string> notes = {};  ///< What the user should be warned of.
  bool twice_differentiable = true;     ///< Unless it has been found not to be.
  /// Of a model that was found to be linear, and has no closed form.
  std::shared_ptr<const LinearHead> linear_head = nullptr;
  /// How the loss couples its rows, if it does. Then one worker holds them all, in their order.
  std::string coupling = {};
  Box box = {};                  ///< The bounds and the l1 term.
  double residuals_per_row = 0;  ///< If the model's loss is a sum of squares.
  /// If the objective was given as functions. Unless it is linear, the model then has only the
  /// weights.
  std::shared_ptr<const Summands> terms = nullptr;
  /// Otherwise, how the findings above were come by.
  std::shared_ptr<const LossFacts> facts = nullptr;
  at::Tensor replaced_weights = {};  ///< The model's own, if the start has taken their place.
  std::shared_ptr<const Training> training =
      nullptr;  ///< If training mode was asked for, and changes the model.
  /// Of a model that is not linear, if its workers go in step.
  std::shared_ptr<const SteppedLoss> in_step = nullptr;
  std::string one_at_a_time = {};                   ///< Why they do not, if that was tried.
  std::optional<Shards> validation = std::nullopt;  ///< As `test`.
  /// A table's `train.weights` are the given weights over their mean, times a factor on the loss.
  double mean_weight = 1;
  double loss_factor = 1;
  /// The number that each row of `train` had as it was given. A closed form keeps none.
  at::Tensor origins = {};

  /// "tuned", "tensor" or "autograd".
  std::string derivative_path() const;
  /// Fresh derivatives, with empty caches, on the given rows.
  std::unique_ptr<Derivatives> derivatives(const Shards& shards) const;
  /// The model's linear form, if that is its loss.
  std::optional<LinearForm> closed_form() const;
  /// The model's logits if it is linear, whatever its loss.
  std::optional<LinearShape> linear_shape() const;
  /// Whether f is known to be convex.
  bool convex() const;
  /// The vectors with zeros for the weights that the l2 term leaves out; perhaps not a copy.
  at::Tensor penalised_part(const at::Tensor& vectors) const;
  /// In bytes.
  std::int64_t memory_budget() const;
};

/// Builds the model from the seed and keeps this rank's rows; `data` can be dropped afterwards.
/// Communicates nothing. Throws InputError if data, model and options do not fit together.
Problem make_problem(const Dataset& data, const ModelRegistry::Factory& make_model,
                     const ProblemOptions& options,
                     std::shared_ptr<Transport> transport = in_process_transport());

/// The rows that `make_problem` will need on this rank, for `load_share`.
HeldRows rows_of_rank(const Dataset& data, const PartitionOptions& cluster, std::int64_t seed,
                      int rank, int ranks);

/// Copies tensors into a table: `x` holds rows in their natural shape, or is a sparse matrix, and
/// `y` holds labels or nothing.
Table make_table(const at::Tensor& x, const at::Tensor& y = {});

}  // namespace dingo
