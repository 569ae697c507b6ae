#include <functional>
#include <iostream>
#include <set>

#include "dingo/data/named.h"
#include "dingo/data/text.h"
#include "experiments/commands/commands.h"
#include "experiments/config/bounds.h"
#include "experiments/config/setup.h"
#include "experiments/document/yaml.h"
#include "experiments/results/table.h"
#include "experiments/support/arguments.h"

namespace dingo {
namespace {

using Describe = std::function<void(OptionVisitor&)>;

/// A row for each option: its key, its default and what it means.
class Lister final : public OptionVisitor {
 public:
  static void print(const Describe& describe) {
    Lister lister;
    describe(lister);
    std::cout << aligned(lister.rows_);
  }

  void number(Name name, double& value, Range /*range*/, Help help) override {
    add(name, number_text(value), help);
  }
  void number(Name name, std::optional<double>& value, Range /*range*/, Help help) override {
    add(name, value ? number_text(*value) : "", help);
  }
  void count(Name name, std::int64_t& value, Range /*range*/, Help help) override {
    add(name, text(value), help);
  }
  void count(Name name, std::optional<std::int64_t>& value, Range /*range*/, Help help) override {
    add(name, value ? text(*value) : "", help);
  }
  void counts(Name name, std::vector<std::int64_t>& values, Range /*range*/, Help help) override {
    add(name, text(at::IntArrayRef(values)), help);
  }
  void flag(Name name, bool& value, Help help) override {
    add(name, value ? "true" : "false", help);
  }
  void choice(Name name, std::string& value, const Words& choices, Help help) override {
    Words names = choices;
    std::erase(names, "");
    add(name, value, names.size() > 8 ? help : text(help, " (", join(names), ")"));
  }
  void string(Name name, std::string& value, Help help) override { add(name, value, help); }
  void path(Name name, std::filesystem::path& value, Help help) override { add(name, value, help); }
  void group(Name name, const Describe& describe) override {
    const std::string outer = std::exchange(prefix_, prefix_ + name + ".");
    describe(*this);
    prefix_ = outer;
  }

 private:
  void add(Name name, const std::string& value, Help help) {
    if (listed_.insert(prefix_ + name).second) {
      rows_.push_back({"    " + prefix_ + name, value.empty() ? "-" : value, help});
    }
  }

  std::string prefix_;
  std::set<std::string> listed_;
  std::vector<Words> rows_;
};

template <typename Registry>
void list_registry(const char* title, const Registry& registry) {
  std::cout << title << '\n';
  for (const std::string& name : registry.names()) {
    std::cout << "  " << name << ": " << registry.at(name).summary << '\n';
    Lister::print(registry.at(name).configure);
  }
}

void describe_data(OptionVisitor& visitor) {
  DataOptions options;
  options.sparse = "auto";
  options.describe(visitor);
  for (const char* format : {"csv", "idx"}) {
    options.format = format;
    options.describe(visitor);
  }
}

void describe_the_rest(OptionVisitor& visitor) {
  GeneralOptions().describe(visitor);
  visitor.group("data", describe_data);
  visitor.group("model", [](OptionVisitor& group) {
    CommonModelOptions().describe(group);
    describe_bounds(group);
  });
  visitor.group("problem", [](OptionVisitor& group) {
    PythonProblemOptions().describe(group);
    CommonModelOptions().describe_for_terms(group);
    describe_bounds(group);
  });
  ClusterOptions cluster;
  cluster.network.emplace();
  visitor.group("cluster", std::bind_front(&ClusterOptions::describe, &cluster));
  visitor.group("stop", [](OptionVisitor& group) { StopOptions().describe(group); });
  SolverOptions solver;
  describe_solver(visitor, solver);
}

}  // namespace

int list_command(const Words& words) {
  const std::optional<Arguments> arguments = parse_arguments(
      {"list",
       "[CONFIG]",
       "Lists methods, models, data sets and config keys with their defaults, and those of the\n"
       "config's plugins.",
       {}},
      words);
  if (!arguments) {
    return 0;
  }
  for (const std::string& config : arguments->operands) {
    load_plugins(read_yaml(config));
  }
  list_registry("Methods", methods());
  list_registry("\nModels", models());
  std::cout << "\nData sets\n";
  for (const NamedSet& set : named_sets()) {
    std::cout << "  " << set.name << ": " << set.title << '\n';
  }
  std::cout << "  synthetic: generated from the seed\n";
  Lister::print([](OptionVisitor& visitor) { SyntheticOptions().describe(visitor); });
  std::cout << "\nOther keys\n";
  Lister::print(describe_the_rest);
  return 0;
}

}  // namespace dingo
