#include <ATen/Parallel.h>
#include <unistd.h>

#include <atomic>
#include <charconv>
#include <csignal>
#include <cstdlib>
#include <iostream>

#include "experiments/commands/commands.h"
#include "experiments/commands/ranks.h"
#include "experiments/config/python_model.h"
#include "experiments/pool/job_desk.h"
#include "experiments/pool/pool.h"
#include "experiments/results/table.h"
#include "experiments/run/own_desk.h"
#include "experiments/run/runner.h"
#include "experiments/support/arguments.h"
#include "experiments/support/launch.h"
#include "experiments/support/launcher_variables.h"
#include "experiments/support/log.h"
#include "experiments/support/python.h"

namespace dingo {
namespace {

namespace fs = std::filesystem;

/// Tells the ranks that a pool starts where its mailbox is.
constexpr const char* seat_variable = "DINGO_POOL_SEAT";

std::atomic<bool> stop_requested = false;

void request_stop(int number) {
  if (stop_requested.exchange(true) && number == SIGINT) {
    _exit(1);  // A second Ctrl-C. The last periodic checkpoint stands.
  }
}

bool is_stop_requested() {
  return stop_requested;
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

Part asked_part(const Arguments& arguments) {
  Part part;
  if (!arguments.has("part")) {
    return part;
  }
  const std::string words = arguments.value("part");
  const char* end = words.data() + words.size();
  const char* slash = std::from_chars(words.data(), end, part.number).ptr;
  if (slash == words.data() || *slash != '/' ||
      std::from_chars(slash + 1, end, part.count).ptr != end || part.number < 1 ||
      part.number > part.count) {
    throw InputError(text("--part must be I/N, where I runs from 1 to N, not '", words, "'"));
  }
  if (arguments.has("force")) {
    throw InputError(
        "--force does not go with --part, which cannot tell old results from those of the other "
        "parts; "
        "remove the folder first, or choose another with --out");
  }
  return part;
}

Destination destination_of(const Arguments& arguments) {
  return {result_folder(arguments), existing_results(arguments), asked_part(arguments)};
}

void list_jobs(const Experiment& experiment, const Destination& to) {
  std::vector<Words> rows{{"run", "folder"}};
  for (const Job& job : plan_jobs(experiment)) {
    if (job.is_in(to.part)) {
      rows.push_back({job.name(), (to.root / job.folder()).string()});
    }
  }
  std::cout << aligned(rows) << rows.size() - 1 << (rows.size() == 2 ? " run\n" : " runs\n");
}

void draw_figure(const fs::path& out) {
  if (run_python("plot", {fs::absolute(out), "--quiet"}) == 0) {
    std::cout << "Results and figure.png are in " << out.string() << '\n';
  } else {
    log_warning(text("there is no figure, but the results in ", out.string(),
                     " are whole; `dingo plot` can draw them later"));
  }
}

/// The exit status, after the last words and the figure.
int conclude(const Schedule::Closing& closing, const Arguments& arguments) {
  if (closing.whole && !arguments.has("no-figure")) {
    draw_figure(result_folder(arguments));
  }
  if (closing.unfinished > 0) {
    log_error("interrupted; the same command with --resume continues from the checkpoint");
  } else if (closing.died > 0) {
    log_error(text(closing.died, closing.died == 1 ? " run has" : " runs have",
                   " died; the same command with --resume tries again from the checkpoint"));
  } else if (!closing.whole) {
    std::cout << "This part is done. The last to end picks the best trials and draws the figure.\n";
  }
  return closing.unfinished + closing.died > 0 ? 1 : 0;
}

/// As one rank of a command that does its runs itself.
int run_alone(const Arguments& arguments, std::optional<Experiment> read) {
  std::optional<Schedule::Closing> closing;
  {
    World world;
    try {
      const Destination to = destination_of(arguments);
      Experiment experiment = read ? std::move(*read) : read_experiment(arguments.operands);
      std::optional<OwnDesk> desk;
      if (world.rank() == 0) {
        // Before the data is loaded. The folder is checked again once it is locked.
        require_usable_folder(to, experiment);
        desk.emplace(to, experiment);
      }
      DataCache data;
      Runner(experiment, to.root, world, data, is_stop_requested).serve(desk ? &*desk : nullptr);
      closing = desk ? std::optional(desk->close()) : std::nullopt;
    } catch (...) {
      fail_job(world);
    }
  }
  return closing ? conclude(*closing, arguments) : 0;
}

/// As one rank of a pool's job. If it fails, the pool says why.
int run_in_seat(const fs::path& seat, const fs::path& root, Experiment& experiment,
                DataCache& data) {
  World world;
  std::optional<JobDesk> desk;
  try {
    if (world.rank() == 0) {
      desk.emplace(seat, experiment, world.size());
    }
    Runner(experiment, root, world, data, is_stop_requested).serve(desk ? &*desk : nullptr);
    return 0;
  } catch (...) {
    if (!desk) {
      fail_job(world);
    }
    const Failure failure = current_failure();
    desk->fail(failure.message);
    world.size() > 1 ? world.abort(failure.status) : void();
    return failure.status;
  }
}

int run_by_jobs(const Arguments& arguments, const Words& words, Experiment& experiment, int ranks) {
  const Destination to = destination_of(arguments);
  const Seats seats = divide_machine(arguments.value("jobs"), ranks, experiment);
  require_usable_folder(to, experiment);
  at::set_num_threads(1);  // A fork cannot use OpenMP's threads if its parent has.
  DataCache data;
  if (ranks == 1) {
    data.get(experiment.setups[0], experiment.setups[0].general.seed, World());
  }
  const auto job = [&](const fs::path& seat) {
    try {
      if (ranks == 1) {
        return run_in_seat(seat, to.root, experiment, data);
      }
      setenv(seat_variable, seat.c_str(), /*replace=*/1);
      return launch(ranks, "run", words);
    } catch (...) {
      log_error(current_failure().message);
      return 1;
    }
  };
  return conclude(run_pool(to, experiment, seats, job, is_stop_requested), arguments);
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
        {"jobs", "N", "do N runs at once, or with `gpus` one on each GPU"},
        {"part", "I/N", "do only part I of N; the parts share a folder, at once or in turn"},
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
    list_jobs(read_experiment(arguments.operands), destination_of(arguments));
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
  const char* seat = std::getenv(seat_variable);
  if (arguments.has("jobs") && seat == nullptr) {
    if (World::launched() || !experiment) {
      throw InputError(
          "--jobs starts its own processes, so it does not go with mpirun, srun or torchrun; add "
          "--nproc for several ranks in each job");
    }
    if (ranks.value_or(1) == 1) {
      enter_python_if_needed(*experiment, "run", words);
    }
    return run_by_jobs(arguments, words, *experiment, ranks.value_or(1));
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
  if (arguments.has("jobs") && experiment) {
    DataCache data;
    return run_in_seat(seat, result_folder(arguments), *experiment, data);
  }
  return run_alone(arguments, std::move(experiment));
}

}  // namespace dingo
