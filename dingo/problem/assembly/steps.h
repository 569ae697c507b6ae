#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "dingo/data/dataset.h"
#include "dingo/inspect/inspect.h"
#include "dingo/models/model.h"
#include "dingo/problem/assembly/assembly.h"
#include "dingo/problem/problem.h"
#include "dingo/problem/terms.h"

// The steps of `assemble_problem`, in their order.

namespace dingo {

/// A problem without terms. It has the prepared model and all that follows from its weights: what
/// the penalties cover, the box, and the start, which is projected onto the bounds with a note.
Problem problem_of_weights(std::shared_ptr<Model> model, const Blueprint& blueprint,
                           bool notes = true);

/// Takes note of what has been found of a term's derivatives. `opening` names the term.
void heed_derivatives(Problem& problem, const LossFacts& facts, const std::string& opening);

/// Throws InputError unless the labels suit the model and these classes, and adds to the
/// notes what looks like a slip.
void check_labels(const Dataset& data, const Model& model, const std::vector<double>& classes,
                  bool float32, std::vector<std::string>& notes);

/// The label as it was written.
std::string label_text(const Dataset& data, double label);

// A rank's rows of a table, on the host and as the table stores them.

/// The workers that one rank hosts.
struct HostedWorkers {
  std::int64_t first;
  std::int64_t count;
};
/// Throws InputError if a rank would have none.
HostedWorkers hosted_workers(std::int64_t workers, int rank, int ranks);

/// `totals` are the rows and the sum of their weights, over all ranks.
void take_training_rows(Problem& problem, const TableTerm& term, std::array<double, 2> totals);
std::optional<Shards> test_slice(const Table& test, const TableTerm& term, const Problem& problem);

/// The first few rows that the table holds. `classes` are the distinct labels, in order.
SampleRows sample_rows(const Table& table, const at::Tensor& x, const std::vector<double>& classes);

/// A copy of some rows' features.
at::Tensor gather_features(const Table& table, std::span<const std::int64_t> rows);

/// How many rows or batches a term has; one stands for a term that has neither.
std::int64_t items_of(const Term& term);

/// Deals each term's rows to the workers on their own.
class Dealer {
 public:
  explicit Dealer(const Problem& problem);

  /// This rank's rows or batches of the next term, worker by worker.
  std::vector<std::int64_t> deal(const Term& term, bool own_rows);
  /// The rows that this rank has been dealt so far.
  double mass() const;
  /// The index that summands.h describes. A worker without rows gets one that belongs to
  /// no term.
  Shards table(std::int64_t total_rows) const;

 private:
  const Problem* problem_;
  HostedWorkers hosted_;
  std::vector<std::vector<std::int64_t>> pairs_;  ///< For each local worker.
  std::vector<double> masses_;
  std::int64_t number_ = 0;
  std::int64_t dealt_ = 0;
};

/// If most of the model's work is on frozen weights, does that once. The rows become its outputs,
/// and the model the rest. Collective. False, with nothing changed, if it cannot or they do not fit
/// the budget.
bool precompute_frozen_body(Problem& problem, const Subject& subject, Transport& ranks);

/// Moves the problem's rows from the host to its device, before any method's clock starts. Images
/// stay bytes where that saves memory. `free_bytes` is what the device has left, if that is known:
/// rows that do not fit are refused with InputError, and the memory budget is cut to what remains.
void settle_rows(Problem& problem, std::optional<double> free_bytes, bool integers = false);

/// The training rows, and those that are held out.
std::vector<Shards*> all_shards(Problem& problem);

}  // namespace dingo
