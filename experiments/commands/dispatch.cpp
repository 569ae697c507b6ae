#include <c10/util/Exception.h>

#include <csignal>
#include <functional>
#include <iostream>
#include <map>

#include "dingo/core/error.h"
#include "dingo/core/names.h"
#include "dingo/data/text.h"
#include "dingo/placement/launcher.h"
#include "experiments/commands/commands.h"
#include "experiments/results/summary.h"
#include "experiments/support/log.h"
#include "experiments/support/python.h"

namespace dingo {
namespace {

constexpr const char* overview = R"(Distributed second-order optimisation.

usage:
  dingo run CONFIG [KEY=VALUE ...] [--out DIR] [--jobs N] [--part I/N] [--nproc N] [--resume]
  dingo hosts CONFIG --hosts N --latency-ms MS ...   the same, over slow links on this machine
  dingo plot DIR... [--x rounds|seconds|bytes|COLUMN]
  dingo report DIR...    write report.html, a page for exploring results
  dingo table DIR...     what each method spent to reach an accuracy, for a paper
  dingo predict RUN FILE apply a finished run to new rows
  dingo check CONFIG     test a model's derivatives
  dingo fetch NAME       download a data set
  dingo list [CONFIG]    methods, models and data sets, with their options and defaults
  dingo bench [PART...]  compare speed with other programs and with the machine's limit
  dingo paper            run the paper's experiments, and check its claims
  dingo doctor           versions, GPUs and transports; with --nproc, a test of the ranks
  dingo --version

Each command has its own --help. The exit status is 0 when every run ended (divergence is a
result), 2 for bad input, and 1 for any other failure.
)";

int dispatch(const Words& words) {
  const std::map<std::string, std::function<int(const Words&)>> commands{
      {"run", run_command},
      {"check", check_command},
      {"predict", predict_command},
      {"list", list_command},
      {"fetch", fetch_command},
      {"doctor", doctor_command},
      {"measure", measure_command},
      {"plot", std::bind_front(run_python, "plot")},
      {"report", std::bind_front(run_python, "report")},
      {"table", std::bind_front(run_python, "table")},
      {"hosts", std::bind_front(run_python, "hosts")},
      {"paper", std::bind_front(run_python, "paper")},
      {"bench", std::bind_front(run_python, "bench")}};
  if (words.empty()) {
    std::cerr << overview;
    return 2;
  }
  const std::string& name = words[0];
  if (name == "--help" || name == "-h" || name == "help" || name == "--version") {
    std::cout << (name == "--version" ? version_text() + "\n" : overview);
    return 0;
  }
  if (!commands.contains(name)) {
    Words names{"--help", "--version"};
    for (const auto& command : commands) {
      names.push_back(command.first);
    }
    throw InputError(text(
        "unknown command ", shown(name),
        name.ends_with(".yaml") ? "; did you mean 'run " + name + "'?" : suggestion(name, names)));
  }
  if (const Launcher launcher = find_launcher();
      launcher.needs_group() && !can_join(launcher.kind)) {
    require_python_package("joining the ranks of " + launcher.name);
    continue_in_python(words);
  }
  return commands.at(name)({words.begin() + 1, words.end()});
}

}  // namespace

Failure current_failure() {
  try {
    throw;
  } catch (const InputError& error) {
    return {error.what(), 2};
  } catch (const c10::Error& error) {
    return {error.what_without_backtrace()};
  } catch (const std::bad_alloc&) {
    return {"out of memory"};
  } catch (const std::exception& error) {
    return {error.what()};
  } catch (...) {
    return {"an exception of an unknown type"};
  }
}

int command_main(const Words& words) {
  std::signal(SIGXFSZ, SIG_IGN);  // The write then fails, as on a full disk.
  try {
    return dispatch(words);
  } catch (...) {
    const Failure failure = current_failure();
    log_error(failure.message);
    return failure.status;
  }
}

}  // namespace dingo
