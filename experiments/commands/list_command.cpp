#include <functional>
#include <iostream>
#include <nlohmann/json.hpp>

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
using Json = nlohmann::ordered_json;

/// Collects each option's key, default and meaning.
class Lister final : public OptionVisitor {
 public:
  static Json keys_of(const Describe& describe) {
    Lister lister;
    describe(lister);
    return lister.keys_;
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
    keys_.emplace(prefix_ + name, Json{{"default", value}, {"meaning", help}});
  }

  std::string prefix_;
  Json keys_ = Json::object();
};

Json entry(const std::string& summary, const Describe& describe) {
  return {{"summary", summary}, {"keys", Lister::keys_of(describe)}};
}

template <typename Registry>
Json entries_of(const Registry& registry) {
  Json entries;
  for (const std::string& name : registry.names()) {
    entries[name] = entry(registry.at(name).summary, registry.at(name).configure);
  }
  return entries;
}

Json data_sets() {
  Json entries;
  for (const NamedSet& set : named_sets()) {
    entries[set.name] = entry(set.title, [](OptionVisitor& /*visitor*/) {});
  }
  entries["synthetic"] = entry("generated from the seed", [](OptionVisitor& visitor) {
    SyntheticOptions().describe(visitor);
  });
  return entries;
}

/// The keys that hold lists and maps, which are read before any options.
void describe_structure(OptionVisitor& visitor) {
  std::string none;
  visitor.string("methods", none, "a list of methods, each a name or a map of a name and options");
  visitor.string("methods.*.label", none,
                 "tells two entries apart; the method's name if not given");
  visitor.string("methods.*.tune", none,
                 "values to try for its options; the best trial is reported");
  visitor.string("methods.*.compress", none,
                 "takes the place of cluster.compress; so do participation and dropout");
  visitor.string("metrics", none,
                 "more columns for the trace: " + join(built_in_metrics()) +
                     ", FILE.py:NAME or {distance: FILE.npy}");
  visitor.string("sweep", none, "values to try for any keys; each combination is reported");
  visitor.string("plugins", none, "a list of shared libraries with models and methods of your own");
  visitor.string("model.name", none, "one of the models");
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
  describe_structure(visitor);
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
  for (const std::string& name : CompressorOptions::names()) {
    CompressOptions compress{{name}, {name}};
    visitor.group("cluster.compress", std::bind_front(&CompressOptions::describe, &compress));
  }
  visitor.group("stop", [](OptionVisitor& group) { StopOptions().describe(group); });
  SolverOptions solver;
  describe_solver(visitor, solver);
}

void print_keys(const Json& keys) {
  std::vector<Words> lines;
  for (const auto& [key, about] : keys.items()) {
    const auto value = about["default"].get<std::string>();
    lines.push_back({"    " + key, value.empty() ? "-" : value, about["meaning"]});
  }
  std::cout << aligned(lines);
}

void print_entries(const char* title, const Json& entries) {
  std::cout << title << '\n';
  for (const auto& [name, about] : entries.items()) {
    std::cout << "  " << name << ": " << about["summary"].get<std::string>() << '\n';
    print_keys(about["keys"]);
  }
  std::cout << '\n';
}

}  // namespace

int list_command(const Words& words) {
  const std::optional<Arguments> arguments = parse_arguments(
      {"list",
       "[CONFIG]",
       "Lists methods, models, data sets and config keys with their defaults, and those of the\n"
       "config's plugins.",
       {{"json", "", "print the same as JSON"}}},
      words);
  if (!arguments) {
    return 0;
  }
  for (const std::string& config : arguments->operands) {
    load_plugins(read_yaml(config));
  }
  const Json known{{"methods", entries_of(methods())},
                   {"models", entries_of(models())},
                   {"data_sets", data_sets()},
                   {"keys", Lister::keys_of(describe_the_rest)}};
  if (arguments->has("json")) {
    std::cout << known.dump(2, ' ', false, Json::error_handler_t::replace) << '\n';
    return 0;
  }
  print_entries("Methods", known["methods"]);
  print_entries("Models", known["models"]);
  print_entries("Data sets", known["data_sets"]);
  std::cout << "Other keys\n";
  print_keys(known["keys"]);
  return 0;
}

}  // namespace dingo
