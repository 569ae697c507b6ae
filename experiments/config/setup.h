#pragma once

#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "dingo/data/load.h"
#include "dingo/placement/world.h"
#include "dingo/problem/problem.h"
#include "dingo/run/run.h"
#include "dingo/run/standard_errors.h"
#include "experiments/config/criterion.h"
#include "experiments/config/python_problem.h"
#include "experiments/document/node.h"

namespace dingo {

/// The keys of a config that belong to no library type.
struct GeneralOptions {
  std::string title;
  std::int64_t seed = 0;
  std::int64_t repeats = 1;
  std::string dtype = "float32";
  std::string device = "auto";
  bool tf32 = false;
  std::optional<std::int64_t> threads;
  std::string tune_by = "objective";
  double checkpoint_seconds = 60;
  std::int64_t observe_every = 1;
  std::string standard_errors = "auto";
  ErrorOptions errors;
  std::string figure_x = "rounds";
  bool figure_cases = false;
  std::optional<double> figure_optimum;
  bool figure_least =
      false;  ///< Whether that is given as the word `least`. Set it before `describe`.
  std::string figure_band = "range";
  std::optional<std::int64_t> tune_halving;
  std::string log;

  void describe(OptionVisitor& visitor);
};

struct ClusterOptions {
  PartitionOptions partition;
  std::string topology = "auto";
  double timeout = World::kDefaultTimeout;
  std::optional<NetworkOptions> network;  ///< Described only if there is one.
  bool workers_given = false;
  LinkOptions link;  ///< Its `compress` is left to the caller.

  void describe(OptionVisitor& visitor);
};

/// What every model has.
struct CommonModelOptions {
  ObjectiveOptions objective;
  std::filesystem::path init;

  void describe(OptionVisitor& visitor);
  /// Those that a `problem` has too.
  void describe_for_terms(OptionVisitor& visitor);
};

/// A method with one choice of its tuned options.
struct Trial {
  std::string name;  ///< Empty if nothing is tuned.
  MethodRegistry::Factory make;
  Node options;
  LinkOptions link;
  std::string folder;
};

struct MethodEntry {
  std::string label;
  std::string name;
  std::vector<Trial> trials;
};

/// A config without a sweep, checked: one problem, and the methods to run on it.
struct Setup {
  std::string point;  ///< Its name in the sweep; empty if there is none.
  std::string folder;
  GeneralOptions general;
  DataOptions data;
  std::string model_name;
  ModelRegistry::Factory make_model;
  CommonModelOptions model;
  PythonProblemOptions problem;  ///< If it has a factory, there is no data and no model.
  ClusterOptions cluster;
  StopOptions stop;
  std::vector<MethodEntry> methods;
  std::vector<MetricEntry> metrics;
  Criterion criterion;
  Node filled;  ///< The config with every default filled in.

  /// With the data's ids of workers, whose number is then the default.
  PartitionOptions partition_for(const Dataset& rows) const;
  bool has_terms() const { return !problem.factory.empty(); }
  /// The sections that say what is minimised. The first has the penalties.
  std::vector<std::string> objective_sections() const;
};

/// Loads the config's plugins, whose models and methods then have names.
void load_plugins(const Node& config);

Setup read_setup(const Node& config);

}  // namespace dingo
