#include "experiments/results/summary.h"

#include <torch/version.h>

#include <algorithm>
#include <nlohmann/json.hpp>
#include <set>
#include <thread>

#include "dingo/data/text.h"
#include "dingo/derivatives/tuned/kernels.h"
#include "experiments/support/machine.h"

namespace dingo {
namespace {

using Entries = nlohmann::ordered_json;

std::string figure_title(const Setup& first, const FactsBySetup& facts) {
  std::set<std::string> data;
  std::set<std::string> models;
  for (const auto& [setup, known] : facts) {
    data.insert(known.data_name);
    models.insert(setup->model_name);
  }
  const std::string usual = join({data.begin(), data.end()}, " and ") + ", " +
                            join({models.begin(), models.end()}, " and ");
  return first.general.title.empty() ? usual : first.general.title;
}

/// The budget along the figure's axis, if all setups have one. A last iteration may overshoot it.
Entries axis_end(const std::string& axis, const FactsBySetup& facts) {
  double end = 0;
  for (const auto& entry : facts) {
    const Node* budget = entry.first->filled.at("stop").find(axis);
    if ((axis != "rounds" && axis != "seconds" && axis != "network_seconds") || budget == nullptr ||
        budget->is(Node::Kind::null)) {
      return nullptr;
    }
    end = std::max(end, parse_number(budget->value).value_or(0));
  }
  return end;
}

Entries data_entry(const ProblemFacts& facts) {
  return {{"name", facts.data_name},    {"checksum", facts.checksum},
          {"rows", facts.rows},         {"test_rows", facts.test_rows},
          {"features", facts.features}, {"storage", facts.sparse ? "sparse" : "dense"},
          {"notes", facts.notes}};
}

Entries run_entry(const Outcome& outcome, const ProblemFacts& facts) {
  const Job& job = outcome.job;
  const Caption& caption = methods().at(job.method->name).caption;
  Entries run{{"label", job.method->label},
              {"method", job.method->name},
              {"caption", caption.title},
              {"style", caption.style},
              {"column", job.setup->point},
              {"seed", job.seed},
              {"trial", job.trial->name},
              {"reported", outcome.reported},
              {"path", job.folder().string()},
              {"data_checksum", facts.checksum},
              {"weights", facts.weights},
              {"workers", std::stoll(job.setup->filled.at("cluster").at("workers").value)},
              {"l2", facts.l2},
              {"derivatives", facts.derivatives},
              {"reason", outcome.reason()},
              {"failed", outcome.ending && is_failure(outcome.ending->reason)},
              {"message", outcome.ending ? outcome.ending->message : ""}};
  if (!facts.one_at_a_time.empty()) {
    run["one_at_a_time"] = facts.one_at_a_time;
  }
  if (!outcome.chosen.empty()) {
    run["chosen"] = outcome.chosen;
  }
  if (!job.trial->name.empty()) {
    run["criterion"] = job.setup->criterion.in_words() + ", median over the seeds";
  }
  if (!outcome.warning(facts).empty()) {
    run["warning"] = outcome.warning(facts);
  }
  if (outcome.last) {
    const TraceRow& row = *outcome.last;
    run.update({{"iterations", row.iteration},
                {"rounds", outcome.spent.rounds},
                {"bytes", outcome.spent.bytes},
                {"hvps", outcome.spent.hvps},
                {"seconds", row.seconds},
                {"objective", row.objective},
                {"gradient_norm", row.gradient_norm}});
    if (const Traffic& carried = outcome.carried; !carried.topology.empty()) {
      run["carried"] = {{"topology", carried.topology},
                        {"messages", carried.messages},
                        {"bytes", carried.bytes},
                        {"other_messages", carried.other_messages},
                        {"other_bytes", carried.other_bytes}};
    }
    const auto& [jobs, gpus, part] = outcome.sharing;
    if (jobs > 1) {
      run["jobs"] = jobs;
    }
    for (const auto& [key, value] : {std::pair("gpus", gpus), {"part", part}}) {
      if (!value.empty()) {
        run[key] = value;
      }
    }
    for (const std::string& name : columns_of(job.setup->metrics)) {
      const auto cell = std::ranges::find(row.own, name, &TraceRow::Cells::value_type::first);
      run["metrics"][name] =
          cell != row.own.end() && cell->second ? Entries(*cell->second) : Entries();
    }
    if (outcome.wall_seconds) {
      run["wall_seconds"] = *outcome.wall_seconds;
    }
    if (row.test_accuracy) {
      run["test_accuracy"] = *row.test_accuracy;
    }
    if (row.network_seconds) {
      run["modelled_network_seconds"] = *row.network_seconds;
    }
  }
  return run;
}

}  // namespace

std::string summary_json(const std::vector<Outcome>& outcomes, const FactsBySetup& facts) {
  const Setup& first = *outcomes.at(0).job.setup;
  const ProblemFacts& known = facts.at(&first);
  Entries summary{
      {"format_version", results_format_version},
      {"versions", {{"dingo", DINGO_VERSION}, {"libtorch", TORCH_VERSION}}},
      {"hardware",
       {{"cpu", processor_name()},
        {"cores", std::thread::hardware_concurrency()},
        {"instruction_set", tuned::instruction_set()},
        {"device", known.device},
        {"ranks", known.ranks},
        {"threads", known.threads}}},
      {"data", data_entry(known)},
      {"title", figure_title(first, facts)},
      {"figure",
       {{"x", first.general.figure_x},
        {"x_max", axis_end(first.general.figure_x, facts)},
        {"cases", first.general.figure_cases},
        {"band", first.general.figure_band},
        {"optimum", first.general.figure_least     ? Entries("least")
                    : first.general.figure_optimum ? Entries(*first.general.figure_optimum)
                                                   : Entries()}}}};
  for (const Outcome& outcome : outcomes) {
    summary["runs"].push_back(run_entry(outcome, facts.at(outcome.job.setup)));
  }
  return summary.dump(2, ' ', false, Entries::error_handler_t::replace) + "\n";
}

std::vector<std::filesystem::path> listed_runs(const std::filesystem::path& summary) {
  if (!std::filesystem::exists(summary)) {
    return {};
  }
  const Source file = read_file(summary, 1e9);
  std::vector<std::filesystem::path> paths;
  try {
    const Entries json = Entries::parse(file.bytes);
    if (const int version = json.at("format_version"); version > results_format_version) {
      throw InputError(text(file.name, ": its format version, ", version, ", is newer than ",
                            results_format_version, "; use a newer dingo"));
    }
    for (const Entries& run : json.at("runs")) {
      const std::filesystem::path& path = paths.emplace_back(run.at("path").get<std::string>());
      if (path.empty() || path.is_absolute() || std::count(path.begin(), path.end(), "..") > 0) {
        throw InputError(text(file.name, ": the run ", path, " is not within the result folder"));
      }
    }
  } catch (const Entries::exception& error) {
    throw InputError(text(file.name, ": not a summary that dingo wrote (", error.what(),
                          "); delete it, or choose another folder with --out"));
  }
  return paths;
}

std::string version_text() {
  return text("dingo ", DINGO_VERSION, ", LibTorch ", TORCH_VERSION);
}

}  // namespace dingo
