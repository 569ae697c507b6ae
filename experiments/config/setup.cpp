#include "experiments/config/setup.h"

#include <dlfcn.h>

#include <algorithm>
#include <functional>
#include <set>

#include "dingo/data/text.h"
#include "dingo/methods/auto.h"
#include "dingo/run/condition.h"
#include "dingo/run/defaults.h"
#include "experiments/config/bounds.h"
#include "experiments/document/common_part.h"
#include "experiments/document/edit.h"
#include "experiments/document/grid.h"
#include "experiments/document/reader.h"

namespace dingo {
namespace {

constexpr const char* init_help = "an .npy file of initial weights, in place of the model's own";

/// Gives an error from the library the place in the config that led to it.
template <typename Body>
decltype(auto) at_place(const Node& node, const Body& body) {
  try {
    return body();
  } catch (const InputError& error) {
    node.refuse(error.what());
  }
}

const Node& required(const Node& config, const std::string& key, const char* example) {
  const Node* node = config.find(key);
  if (node == nullptr || node->is(Node::Kind::null)) {
    config.refuse(text("'", key, "' is missing; for example, ", key, ": ", example));
  }
  return *node;
}

/// Reads `name` and finds it in the registry.
template <typename Registry>
const typename Registry::Entry& read_entry(const Node& section, Reader& reader,
                                           const Registry& registry, std::string& name) {
  reader.choice("name", name, registry.names(), "");
  if (name.empty()) {
    section.refuse(text(shown(section.brief()), " needs the key 'name', with one of ",
                        join(registry.names())));
  }
  return at_place(section, [&]() -> decltype(auto) { return registry.at(name); });
}

/// It takes the place of any earlier one as a whole, and shows in the filled-in config only if it
/// is given.
void read_compress(Reader& reader, CompressOptions& compress) {
  const Node* given = reader.take("compress");
  if (given == nullptr) {
    return;
  }
  compress = {};
  if (!given->is(Node::Kind::scalar)) {
    return reader.group("compress", std::bind_front(&CompressOptions::describe, &compress));
  }
  if (lower_case(given->value) != "none") {
    given->refuse(text("compress must be none, or say which way, as in {up: ", given->value, "}"));
  }
  std::string none;
  reader.string("compress", none, "");
}

/// What an entry changes of the cluster's link. A method's own option of the same name comes first.
LinkOptions read_link(const Node& given, Reader& reader, LinkOptions link) {
  for (const auto& [key, share] :
       {std::pair("participation", &link.participation), {"dropout", &link.dropout}}) {
    const bool own = reader.knows(key);
    const bool set = reader.take(key) != nullptr;
    if (set && own) {
      *share = share == &link.dropout ? 0 : 1;
    } else if (set || (own && *share > 0 && *share < 1)) {
      // The filled-in entry must not show the method's own default, which would then override the
      // cluster's.
      reader.number(key, *share, Range::between(0, 1), "");
    }
  }
  if (!reader.knows("compress")) {
    read_compress(reader, link.compress);
  }
  return at_place(given, [&] { return validated(link); });
}

/// Returns the filled-in entry.
Node read_method(const Node& given, const Node& inherited, const LinkOptions& usual,
                 MethodEntry& entry) {
  const Node* tune = given.find("tune");
  std::vector<const Node*> filled;
  const std::vector<GridPoint> points = grid_points(tune);
  entry.trials.reserve(points.size());
  for (const GridPoint& point : points) {
    Node chosen = given;
    for (const Node& value : point.values) {
      if (value.key == "name" || value.key == "label" || value.key == "tune") {
        value.refuse(text("'", value.key, "' cannot be tuned"));
      }
      set_key(chosen, value.key, value);
    }
    Reader reader(chosen, text("methods.", label_of(given)), &inherited);
    const auto& registered = read_entry(chosen, reader, methods(), entry.name);
    reader.string("label", entry.label = entry.name, "");
    reader.take("tune");
    const MethodRegistry::Factory make = registered.configure(reader);
    const LinkOptions link = read_link(chosen, reader, usual);
    filled.push_back(
        &entry.trials.emplace_back(point.name, make, reader.finish(), link, point.folder).options);
  }
  if (entry.label.empty()) {
    given.refuse("a label cannot be empty");
  }
  Node common = common_part(filled, &given);
  if (!points[0].name.empty()) {
    common.set("tune", *tune);
  }
  return common;
}

bool is_given(const Node& config, const char* section, const char* key) {
  const Node* map = config.find(section);
  const Node* value = map != nullptr ? map->find(key) : nullptr;
  return value != nullptr && !value->is(Node::Kind::null);
}

Node read_methods(const Node& list, const Node& inherited, const LinkOptions& link,
                  std::vector<MethodEntry>& entries) {
  if (!list.is(Node::Kind::list) || list.items.empty()) {
    list.refuse("methods must be a list of one or more, such as [{name: dingo}]");
  }
  Node filled = Node::of(Node::Kind::list);
  for (const Node& given : list.items) {
    MethodEntry entry;
    filled.items.push_back(read_method(given, inherited, link, entry));
    if (std::ranges::count(entries, entry.label, &MethodEntry::label) > 0) {
      given.refuse(text("two methods have the label ", shown(entry.label),
                        "; give this one a `label` of its own"));
    }
    entries.push_back(std::move(entry));
  }
  return filled;
}

Node read_model(const Node& given, Setup& setup) {
  Reader reader(given, "model");
  const auto& registered = read_entry(given, reader, models(), setup.model_name);
  setup.model.describe(reader);
  setup.make_model = registered.configure(reader);
  return finish_with_bounds(reader, setup.model.objective);
}

void read_problem(const Node& config, Setup& setup) {
  const Node& given = config.at("problem");
  for (const char* key : {"data", "model"}) {
    if (const Node* other = config.find(key); other != nullptr && !other->is(Node::Kind::null)) {
      other->refuse(text("'problem' takes the place of data and model; remove it or '", key, "'"));
    }
  }
  Reader reader(given, "problem");
  setup.problem.describe(reader);
  setup.model.describe_for_terms(reader);
  setup.filled.set("problem", finish_with_bounds(reader, setup.model.objective));
  if (setup.problem.factory.find(':') == std::string::npos) {
    given.refuse(
        "problem needs `factory`, as FILE.py:NAME or MODULE:NAME, a function that returns the "
        "weights and the terms");
  }
  setup.filled.erase("data");
  setup.model_name = "terms";
  if (const Node* dtype = config.find("dtype"); dtype != nullptr && !dtype->is(Node::Kind::null)) {
    setup.problem.dtype = setup.general.dtype;
  } else {
    setup.filled.set("dtype", Node());
  }
}

void require_network(const Setup& setup, const Node& config) {
  if (!setup.cluster.network && setup.stop.network_seconds) {
    config.at("stop").refuse("stop.network_seconds needs a modelled network, cluster.network");
  }
  if (!setup.cluster.network && setup.general.figure_x == "network_seconds") {
    config.at("figure").refuse("figure.x is network_seconds, which needs cluster.network");
  }
}

/// The metrics, and the rules that end runs and pick trials by them.
void read_judging(const Node& config, Setup& setup) {
  if (const Node* metrics = config.find("metrics");
      metrics != nullptr && !metrics->is(Node::Kind::null)) {
    setup.metrics = read_metrics(*metrics);
    setup.filled.set("metrics", *metrics);
  }
  const auto place = [&](const char* key) -> const Node& {
    return config.find(key) != nullptr ? config.at(key) : config;
  };
  const StopOptions& stop = setup.stop;
  for (const std::string& rule : stop.when) {
    at_place(place("stop"), [&] { return Condition(rule); });
  }
  setup.criterion = at_place(place("tune_by"),
                             [&] { return Criterion(setup.general.tune_by, stop, setup.metrics); });
  if (setup.criterion.cost == "network_seconds" && !setup.cluster.network) {
    place("tune_by").refuse("tune_by is network_seconds, which needs cluster.network");
  }
  if (setup.general.tune_halving && !stop.rounds && !stop.iterations && !stop.seconds &&
      !stop.network_seconds) {
    place("tune_halving").refuse("tune_halving needs a budget, such as stop.rounds");
  }
  if (const std::string& log = setup.general.log;
      !log.empty() && log != "tensorboard" && log.find(':') == std::string::npos) {
    place("log").refuse(text("log is ", shown(log), ", but must be tensorboard or FILE.py:NAME"));
  }
}

void count_files_as_workers(Setup& setup, const Node& config) {
  PartitionOptions& cluster = setup.cluster.partition;
  const Node* given = cluster.partition == "files" ? config.at("cluster").find("workers") : &config;
  if (given == nullptr || given->is(Node::Kind::null)) {
    const auto files = at_place(config.at("data"), [&] { return setup.data.training_files(); });
    cluster.workers = std::max<std::int64_t>(1, std::ssize(files));
    setup.filled.at("cluster").set("workers", Node::scalar(std::to_string(cluster.workers)));
  }
}

}  // namespace

void GeneralOptions::describe(OptionVisitor& visitor) {
  visitor.string("title", title,
                 "the figure's title; by default it names the data set and the model");
  visitor.count("seed", seed, Range::at_least(0),
                "decides the partition, the initial weights and the methods' random draws");
  visitor.count("repeats", repeats, Range::between(1, 1000),
                "how often everything is run, with seed, seed + 1, ...");
  visitor.choice("dtype", dtype, {"float32", "float64"}, "the type of the data and the weights");
  visitor.choice("device", device, {"auto", "cpu", "cuda"}, "auto is cuda if there is a GPU");
  visitor.flag("tf32", tf32, "lets CUDA round float32 products to 10 bits");
  visitor.count("threads", threads, Range::between(1, 4096),
                "the threads of each process; by default its share of the cores");
  visitor.string("tune_by", tune_by,
                 "the column whose final value picks the best trial; or a cost, such as rounds, "
                 "of which it needs the least to reach stop.gradient_norm or stop.when");
  visitor.count("tune_halving", tune_halving, Range::between(2, 1000),
                "at each of a few rungs of the budget, only one in so many trials goes on");
  visitor.function("log", log,
                   "tensorboard, or FILE.py:NAME; it gets each line of each trace, live");
  visitor.number("checkpoint_seconds", checkpoint_seconds, Range::at_least(0),
                 "the time between checkpoints; 0 saves every iterate");
  visitor.count("observe_every", observe_every, Range::at_least(1),
                "measure only every so many iterations for the trace, which saves time");
  visitor.choice("standard_errors", standard_errors, {"auto", "true", "false"},
                 "whether a run saves standard errors; auto does for newton, gauss-newton and "
                 "auto, up to 2048 weights of a linear model or 32 of another");
  visitor.group("errors", std::bind_front(&ErrorOptions::describe, &errors));
  visitor.group("figure", [&](OptionVisitor& figure) {
    figure.string("x", figure_x, "the horizontal axis, which may be any column of the trace");
    figure.flag("cases", figure_cases, "adds a panel with DINGO's case in each iteration");
    const char* help =
        "f*, or least for the least found; the objective is then drawn as f - f* on a log scale";
    std::string least = "least";
    figure_least ? figure.string("optimum", least, help)
                 : figure.number("optimum", figure_optimum, Range::any(), help);
    figure.choice("band", figure_band, {"range", "deviation"},
                  "of repeats: the median and the range, or the mean and a standard deviation");
  });
}

void ClusterOptions::describe(OptionVisitor& visitor) {
  partition.describe(visitor);
  visitor.choice("topology", topology, {"auto", "star", "collective"},
                 "star suits slow links, and collective large vectors on fast ones");
  visitor.number("timeout", timeout, Range::positive(),
                 "seconds that a rank waits for the others before it ends the job");
  link.describe_cohorts(visitor);
  if (network) {
    visitor.group("network", std::bind_front(&NetworkOptions::describe, &*network));
  }
}

void CommonModelOptions::describe(OptionVisitor& visitor) {
  objective.describe(visitor);
  visitor.path("init", init, init_help);
}

void CommonModelOptions::describe_for_terms(OptionVisitor& visitor) {
  objective.describe_for_terms(visitor);
  visitor.path("init", init, init_help);
}

PartitionOptions Setup::partition_for(const Dataset& rows) const {
  PartitionOptions options = cluster.partition;
  if (options.partition == "ids") {
    options.ids = rows.train.worker_ids;
    options.workers = cluster.workers_given || options.ids.empty()
                          ? options.workers
                          : std::ssize(std::set(options.ids.begin(), options.ids.end()));
  }
  return options;
}

std::vector<std::string> Setup::objective_sections() const {
  return has_terms() ? std::vector<std::string>{"problem"}
                     : std::vector<std::string>{"model", "data"};
}

void load_plugins(const Node& config) {
  const Node* plugins = config.find("plugins");
  if (plugins == nullptr || plugins->is(Node::Kind::null)) {
    return;
  }
  for (const Node& plugin :
       plugins->is(Node::Kind::list) ? plugins->items : std::vector{*plugins}) {
    // Never closed: the registries keep its code.
    if (dlopen(read_path(plugin).c_str(), RTLD_NOW | RTLD_LOCAL) == nullptr) {
      plugin.refuse(text("cannot load the plugin: ", dlerror()));
    }
  }
}

Setup read_setup(const Node& config) {
  Setup setup;
  Reader reader(config, "");
  setup.general.figure_least =
      is_given(config, "figure", "optimum") && config.at("figure").at("optimum").value == "least";
  setup.general.describe(reader);
  const bool has_problem = reader.take("problem") != nullptr;
  Call call{.terms = has_problem, .workers = is_given(config, "cluster", "workers")};
  setup.cluster.workers_given = call.workers;
  setup.stop.gradient_norm = defaults_for(call).gradient_norm;
  setup.data.seed = setup.general.seed;
  setup.data.sparse = "auto";
  reader.group("data", std::bind_front(&DataOptions::describe, &setup.data));
  reader.group("cluster", [&](OptionVisitor& visitor) {
    if (dynamic_cast<Reader&>(visitor).take("network") != nullptr) {
      setup.cluster.network.emplace();
    }
    if (!setup.data.worker.empty() || !setup.data.worker_file.empty()) {
      setup.cluster.partition.partition = "ids";
    }
    setup.cluster.describe(visitor);
    read_compress(dynamic_cast<Reader&>(visitor), setup.cluster.link.compress);
  });
  reader.group("stop", std::bind_front(&StopOptions::describe, &setup.stop));
  SolverOptions solver;
  describe_solver(reader, solver);
  for (const char* key : {"model", "methods", "metrics", "plugins", "sweep"}) {
    reader.take(key);
  }
  setup.filled = reader.finish();

  require_network(setup, config);
  if (const Node* plugins = config.find("plugins")) {
    setup.filled.set("plugins", *plugins);
  }
  if (has_problem) {
    read_problem(config, setup);
  } else {
    at_place(required(config, "data", "{name: fashion-mnist}"), [&] { setup.data.check(); });
    count_files_as_workers(setup, config);
    setup.filled.set("model", read_model(required(config, "model", "{name: softmax}"), setup));
  }
  call.stop = setup.stop;
  Node inherited;  // The defaults that a method takes from the rest of the config.
  inherited.set("solver", setup.filled.at("solver"));
  inherited.set("aim", Node::scalar(defaults_for(call).aim));
  setup.filled.set("methods", read_methods(required(config, "methods", "[{name: dingo}]"),
                                           inherited, setup.cluster.link, setup.methods));
  // With auto among the methods, the default budget is left to each run.
  if (std::ranges::count(setup.methods, Auto::name, &MethodEntry::name) == 0) {
    setup.stop = setup.stop.with_budget();
  }
  if (setup.stop.rounds) {
    setup.filled.at("stop").set("rounds", Node::scalar(std::to_string(*setup.stop.rounds)));
  }
  read_judging(config, setup);
  return setup;
}

}  // namespace dingo
