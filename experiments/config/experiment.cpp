#include "experiments/config/experiment.h"

#include <algorithm>

#include "dingo/data/source.h"
#include "dingo/methods/auto.h"
#include "experiments/document/common_part.h"
#include "experiments/document/edit.h"
#include "experiments/document/grid.h"
#include "experiments/document/yaml.h"
#include "experiments/support/files.h"

namespace dingo {
namespace {

constexpr std::int64_t most_runs = 10000;

}  // namespace

Node Experiment::filled() const {
  std::vector<const Node*> all(setups.size());
  std::ranges::transform(setups, all.begin(), [](const Setup& setup) { return &setup.filled; });
  Node config = common_part(all, &given);
  if (const Node* sweep = given.find("sweep"); sweep != nullptr && !setups[0].point.empty()) {
    config.set("sweep", *sweep);
  }
  return config;
}

Experiment read_experiment(const std::vector<std::string>& operands) {
  Experiment experiment{operands.at(0), read_yaml(operands.at(0)), {}};
  Node& given = experiment.given;
  if (!given.is(Node::Kind::map)) {
    given.refuse("a config must be a YAML map with the keys data, model and methods");
  }
  // Such keys are there only to hold anchors.
  std::erase_if(given.items, [](const Node& entry) { return entry.key.starts_with("x-"); });
  expand_names(given);
  std::for_each(operands.begin() + 1, operands.end(),
                [&](const std::string& operand) { apply_override(given, operand); });
  load_plugins(given);

  Node base = given;
  base.erase("sweep");
  std::int64_t runs = 0;
  for (const GridPoint& point : grid_points(given.find("sweep"))) {
    Node config = base;
    for (const Node& value : point.values) {
      const std::string section = value.key.substr(0, value.key.find('.'));
      if (section == "sweep" || section == "plugins" || section == "figure" || section == "title") {
        value.refuse(text("'", section, "' cannot be swept"));
      }
      set_key(config, value.key, value);
    }
    Setup& setup = experiment.setups.emplace_back(read_setup(config));
    setup.point = point.name;
    setup.folder = point.folder;
    for (const MethodEntry& method : setup.methods) {
      runs += setup.general.repeats * std::ssize(method.trials);
    }
    if (runs > most_runs) {
      given.refuse(text("the sweep, tuning and repeats exceed the limit of ", most_runs, " runs"));
    }
  }
  return experiment;
}

std::filesystem::path Job::method_folder() const {
  const auto path = std::filesystem::path(folder_name(setup->folder)) / folder_name(method->label);
  return setup->general.repeats > 1 ? path / text("seed=", seed) : path;
}

std::filesystem::path Job::folder() const {
  return trial->name.empty() ? method_folder()
                             : method_folder() / "trials" / folder_name(trial->folder);
}

std::string Job::name() const {
  std::vector<std::string> parts{setup->point, method->label, trial->name,
                                 setup->general.repeats > 1 ? text("seed=", seed) : ""};
  std::erase(parts, "");
  std::string joined = join(parts, " ");
  std::ranges::replace_if(joined, [](unsigned char c) { return c < ' '; }, ' ');
  return joined;
}

std::vector<Job> plan_jobs(const Experiment& experiment) {
  std::vector<Job> jobs;
  std::size_t batches = 0;
  for (const Setup& setup : experiment.setups) {
    std::map<const MethodEntry*, std::size_t> tunings;
    for (std::int64_t repeat = 0; repeat < setup.general.repeats; ++repeat) {
      for (const MethodEntry& method : setup.methods) {
        for (const Trial& trial : method.trials) {
          const std::size_t batch = setup.general.tune_halving && !trial.name.empty()
                                        ? tunings.try_emplace(&method, batches).first->second
                                        : batches;
          batches = std::max(batches, batch + 1);
          jobs.push_back({&setup, setup.general.seed + repeat, &method, &trial, batch});
        }
      }
    }
  }
  return jobs;
}

Identity identity_of(const Job& job, std::set<std::string>* defaults) {
  std::map<std::string, Node> leaves;
  std::vector<std::string> sections = job.setup->objective_sections();
  sections.insert(sections.end(), {"dtype", "tf32", "cluster"});
  for (const std::string& key : sections) {
    flatten(job.setup->filled.at(key), key, leaves);
  }
  flatten(job.trial->options, "methods." + job.method->label, leaves);
  leaves.erase("cluster.timeout");
  leaves.erase("cluster.topology");
  leaves.erase("model.labels");  // The caller adds what it comes to.
  if (job.setup->model.objective.mode != "train") {
    leaves.erase(sections[0] + ".mode");
  }
  leaves.erase(sections[0] + ".memory_budget_mb");
  if (job.method->name == Auto::name) {
    leaves.erase("methods." + job.method->label + ".aim");  // A resumed run keeps its choice.
  }
  Identity identity{{"seed", std::to_string(job.seed)}};
  if (!job.setup->metrics.empty()) {
    identity["metrics"] = join(columns_of(job.setup->metrics));  // A trace keeps its columns.
  }
  for (const auto& [key, leaf] : leaves) {
    if (defaults != nullptr && leaf.is_default) {
      defaults->insert(key);
    }
    if (leaf.path->empty()) {
      identity[key] = leaf.brief();
    } else if (!key.starts_with("data.")) {
      const std::string whole = leaf.path->string();
      const bool function = !std::filesystem::exists(whole) && whole.find(".py:") != whole.npos;
      const std::string file = function ? whole.substr(0, whole.rfind(':')) : whole;
      if (std::filesystem::is_regular_file(file)) {
        identity[key] = crc32_text(crc32_of(read_file(file, available_memory()).bytes)) +
                        whole.substr(file.size());
      }
    }
  }
  return identity;
}

}  // namespace dingo
