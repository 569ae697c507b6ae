#include <unistd.h>

#include <atomic>
#include <csignal>
#include <iostream>

#include "experiments/commands/commands.h"
#include "experiments/commands/ranks.h"
#include "experiments/config/python_model.h"
#include "experiments/results/table.h"
#include "experiments/run/runner.h"
#include "experiments/support/arguments.h"
#include "experiments/support/launch.h"
#include "experiments/support/launcher_variables.h"
#include "experiments/support/log.h"
#include "experiments/support/python.h"

namespace dingo {
namespace {

namespace fs = std::filesystem;

std::atomic<bool> stop_requested = false;

void request_stop(int number) {
  if (stop_requested.exchange(true) && number == SIGINT) {
    _exit(1);  // A second Ctrl-C. The last periodic checkpoint stands.
  }
}

void handle_signals() {
  for (const int number : {SIGINT, SIGTERM, SIGUSR1}) {
    std::signal(number, request_stop);
  }
  std::signal(SIGPIPE, SIG_IGN);  // A closed pager is no reason to lose a run.
}

Existing existing_results(const Arguments& arguments) {
  if (arguments.has("resume") && arguments.has("force")) {
    throw InputError("--resume continues earlier results and --force replaces them; choose one");
  }
  return arguments.has("resume")  ? Existing::resume
         : arguments.has("force") ? Existing::replace
                                  : Existing::refuse;
}

fs::path result_folder(const Arguments& arguments) {
  const fs::path config = arguments.operands[0];
  if (arguments.has("out")) {
    return arguments.value("out");
  }
  const bool stored =
      config.filename() == "config.yaml" && fs::exists(config.parent_path() / "summary.json");
  return stored && arguments.has("resume") ? fs::absolute(config).parent_path()
                                           : "results" / config.stem();
}

void list_jobs(const Experiment& experiment, const fs::path& out) {
  std::vector<Words> rows{{"run", "folder"}};
  for (const Job& job : plan_jobs(experiment)) {
    rows.push_back({job.name(), (out / job.folder()).string()});
  }
  std::cout << aligned(rows) << rows.size() - 1 << (rows.size() == 2 ? " run\n" : " runs\n");
}

/// Returns whether every run ended.
bool run_on_rank(const Arguments& arguments, std::optional<Experiment> read, World& world) {
  try {
    const fs::path out = result_folder(arguments);
    const Existing existing = existing_results(arguments);
    Experiment experiment = read ? std::move(*read) : read_experiment(arguments.operands);
    if (world.rank() == 0) {
      // Before the data is loaded. The folder is checked again once it is locked.
      require_usable_folder(out, existing, experiment);
    }
    if (Runner(experiment, out, existing, world).run_all([] { return stop_requested.load(); })) {
      return true;
    }
    if (world.rank() == 0) {
      log_error("interrupted; the same command with --resume continues from the checkpoint");
    }
    return false;
  } catch (...) {
    fail_job(world);
  }
}

void draw_figure(const fs::path& out) {
  if (run_python("plot", {fs::absolute(out)}) == 0) {
    std::cout << "Results and figure.png are in " << out.string() << '\n';
  } else {
    log_warning(text("there is no figure, but the results in ", out.string(),
                     " are whole; `dingo plot` can draw them later"));
  }
}

}  // namespace

int run_command(const Words& words) {
  handle_signals();
  const std::optional<Arguments> parsed = parse_arguments(
      {"run",
       "CONFIG [KEY=VALUE ...]",
       "Runs the methods of a YAML config. Overrides take dotted keys: cluster.workers=16.",
       {{"out", "DIR", "the result folder; results/NAME for NAME.yaml if not given"},
        {"nproc", "N", "start N local ranks, or with `gpus` one for each GPU"},
        {"resume", "", "continue the runs in the folder, and skip those that have ended"},
        {"force", "", "replace the results in the folder"},
        {"dry-run", "", "check the config and list the runs"},
        {"no-figure", "", "do not draw the figure"}}},
      words);
  if (!parsed) {
    return 0;
  }
  const Arguments& arguments = *parsed;
  const std::optional<int> ranks = asked_ranks(arguments);
  if (arguments.has("dry-run")) {
    list_jobs(read_experiment(arguments.operands), result_folder(arguments));
    return 0;
  }
  reconcile_with_launcher(ranks);
  std::optional<Experiment> experiment;
  try {
    experiment = read_experiment(arguments.operands);
  } catch (const InputError&) {
    if (!World::launched()) {
      throw;  // Ranks meet the mistake again once they can leave it to one of them to report.
    }
  }
  if (starts_ranks(ranks)) {
    if (experiment && needs_python(*experiment)) {
      require_python_package();
    }
    return launch(ranks.value_or(1), "run", words);
  }

  if (experiment) {
    enter_python_if_needed(*experiment, "run", words);
  }
  bool draws = !arguments.has("no-figure");
  {
    World world;
    if (!run_on_rank(arguments, std::move(experiment), world)) {
      return 1;
    }
    draws = draws && world.rank() == 0;
  }
  if (draws) {
    draw_figure(result_folder(arguments));
  }
  return 0;
}

}  // namespace dingo
