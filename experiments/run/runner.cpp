#include "experiments/run/runner.h"

#include <ATen/ATen.h>
#include <ATen/Parallel.h>

#include <iostream>
#include <ranges>
#include <set>

#include "dingo/data/text.h"
#include "dingo/problem/backends.h"
#include "dingo/problem/summands.h"
#include "dingo/run/columns.h"
#include "dingo/run/vetting.h"
#include "experiments/results/table.h"
#include "experiments/run/problems.h"
#include "experiments/run/recorder.h"
#include "experiments/support/log.h"

namespace dingo {
namespace {

void note_unused_label(const Setup& setup, const Problem& problem,
                       std::vector<std::string>& notes) {
  const DataOptions& data = setup.data;
  const bool by_default = (data.format == "csv" || data.format == "npy" || data.format == "arff") &&
                          data.train_labels.empty() && data.csv.label.empty();
  if (by_default && problem.model->targets() == Targets::none) {
    notes.push_back(text(data.train.string(),
                         ": the last column was taken for the label, which this ",
                         "model does not use. If it is a feature, set data.label to none"));
  }
}

bool wants_standard_errors(const Setup& setup, const std::string& method, const Problem& problem) {
  const std::string& wanted = setup.general.standard_errors;
  const bool converges = method == "newton" || method == "gauss-newton" || method == "auto";
  const bool by_rows =
      std::ranges::all_of(summands_of(problem), &std::string::empty, &Summand::coupling);
  return wanted == "true" ||
         (wanted == "auto" && converges && problem.twice_differentiable && by_rows &&
          problem.start.numel() <= (problem.linear_shape() ? 2048 : 32));
}

void require_axis(const Setup& setup, std::vector<std::string> columns) {
  std::ranges::copy(common_columns(true), std::back_inserter(columns));
  std::ranges::copy(direction_columns, std::back_inserter(columns));
  columns.insert(columns.end(),
                 {"bits_per_worker", "bits_up_per_worker"});  // The figure derives them.
  if (const std::string& x = setup.general.figure_x; std::ranges::count(columns, x) == 0) {
    throw InputError(text("figure.x is ", shown(x),
                          ", which is no column of a trace; did you mean '",
                          nearest_name(x, columns), "'?"));
  }
}

void vet_trials(const Setup& setup, const Problem& problem) {
  if (setup.general.standard_errors == "true") {
    require_room_for_hessian(problem);
  }
  std::vector<NamedMethod> named;
  for (const MethodEntry& method : setup.methods) {
    for (const Trial& trial : method.trials) {
      named.emplace_back("methods." + method.label, trial.make, trial.link);
    }
  }
  require_axis(setup, vet_methods(problem, named));
}

}  // namespace

Runner::Runner(Experiment& experiment, const std::filesystem::path& out, Existing existing,
               World& world)
    : world_(&world), jobs_(plan_jobs(experiment)) {
  agree_on_config(experiment);
  FactsBySetup facts = try_problems(experiment);
  if (world.rank() == 0) {
    const ProblemFacts known = facts.at(jobs_[0].setup);
    folder_.emplace(out, existing, experiment, std::move(facts));
    std::cout << known.data_name << ": " << known.rows << " rows, "
              << (known.features > 0
                      ? text(known.features, known.sparse ? " sparse" : "", " features, ")
                      : "")
              << known.weights << " weights; " << known.derivatives << " derivatives on "
              << known.device << ", " << known.ranks << " x " << known.threads << " threads\n";
  }
}

void Runner::agree_on_config(const Experiment& experiment) {
  world_->set_timeout(experiment.setups[0].cluster.timeout);
  std::string lines;
  for (std::size_t k = 0; world_->size() > 1 && k < jobs_.size(); ++k) {
    for (const auto& [key, value] : identity_of(jobs_[k])) {
      lines += text(key, ": ", value, "\n");
    }
    lines += text("stop: ", jobs_[k].setup->filled.at("stop").brief(), "\n");
  }
  world_->agree("config", lines);
}

FactsBySetup Runner::try_problems(Experiment& experiment) {
  FactsBySetup facts;
  std::set<std::string> told;
  // Backwards, so that the problem that is left is the first to be needed.
  for (Setup& setup : std::views::reverse(experiment.setups)) {
    problem_ = {};
    adopt_resources(setup, *world_);
    try {
      const Dataset& data = data_.get(setup, setup.general.seed, *world_);
      problem_ = build_problem(setup, setup.general.seed, data, *world_);
      vet_trials(setup, problem_);
      facts[&setup] = facts_of(setup, problem_, data);
    } catch (const InputError& error) {
      throw InputError(setup.point.empty() ? error.what() : text(setup.point, ": ", error.what()));
    }
    built_for_ = {&setup, setup.general.seed};
    world_->agree("data", text("checksum ", facts[&setup].checksum));
    setup.filled.at(setup.objective_sections()[0]).set("l2", Node::number(problem_.l2));
    if (setup.has_terms() || setup.cluster.partition.partition == "ids") {
      setup.filled.at("cluster").set("workers",
                                     Node::scalar(text(problem_.options.cluster.workers)));
    }
    setup.filled.set("threads", Node::scalar(std::to_string(at::get_num_threads())));
    if (world_->rank() == 0) {
      note_unused_label(setup, problem_, facts[&setup].notes);
      for (const std::string& note : facts[&setup].notes) {
        if (told.insert(note).second) {
          log_warning(note);
        }
      }
    }
  }
  return facts;
}

bool Runner::is_finished(std::size_t job) {
  const bool finished = folder_ && folder_->outcomes()[job].finished();
  const at::Tensor verdict = at::full({1}, finished ? 1 : 0, at::kLong);
  world_->transport(at::kCPU)->broadcast(verdict);
  return verdict.item<std::int64_t>() == 1;
}

const Problem& Runner::problem_for(const Job& job) {
  if (const std::pair wanted(job.setup, job.seed); wanted != std::exchange(built_for_, wanted)) {
    problem_ = {};
    adopt_resources(*job.setup, *world_);
    problem_ =
        build_problem(*job.setup, job.seed, data_.get(*job.setup, job.seed, *world_), *world_);
  }
  if (job.setup == jobs_.back().setup && job.seed == jobs_.back().seed) {
    data_.clear();  // The problem has its own copy, and no other problem follows.
  }
  return problem_;
}

bool Runner::run_all(const std::function<bool()>& interrupted) {
  for (std::size_t k = 0; k < jobs_.size(); ++k) {
    const Job& job = jobs_[k];
    if (is_finished(k)) {
      if (folder_) {
        std::cout << job.name() << ": already finished\n";
      }
      continue;
    }
    const Problem& problem = problem_for(job);
    RunOptions options{
        .stop = job.setup->stop,
        .network = job.setup->cluster.network,
        .interrupted = interrupted,
        .observe_every = job.setup->general.observe_every,
        .weighs_penalty = job.setup->model_name == "python" && !problem.options.objective.l2,
        .topology = job.setup->cluster.topology,
        .workers_given = job.setup->cluster.workers_given,
        .link = job.trial->link};
    std::unique_ptr<Recorder> recorder;
    if (folder_) {
      recorder = std::make_unique<Recorder>(*folder_, k);
      options.resume = recorder->take_resume_point();
      options.will_save = [&] { return recorder->will_save(); };
      options.on_row = [&](const Snapshot& now) { recorder->record(now); };
    }
    const RunSummary summary = run(problem, job.trial->make, options);
    if (!summary.caveat.empty()) {
      log_warning(text(job.name(), ": ", summary.caveat));
    }
    if (wants_standard_errors(*job.setup, job.method->name, problem) &&
        summary.ending.reason != Reason::interrupted && summary.ending.reason != Reason::diverged) {
      const StandardErrors errors =
          standard_errors(problem, folder_ ? summary.last.state.w : problem.start);
      if (folder_) {
        folder_->save(k, errors);
      }
    }
    if (recorder) {
      recorder->finish(summary);
      recorder.reset();
    }
    if (summary.ending.reason == Reason::interrupted) {
      report();
      return false;
    }
  }
  if (folder_) {
    folder_->publish_best_trials();
  }
  report();
  return true;
}

void Runner::report() const {
  if (!folder_) {
    return;
  }
  std::cout << '\n' << outcome_table(folder_->outcomes()) << std::flush;
  for (const Outcome& outcome : folder_->outcomes()) {
    if (const std::string warning = outcome.warning(folder_->facts().at(outcome.job.setup));
        !warning.empty()) {
      log_warning(outcome.job.name() + ": " + warning);
    }
  }
}

}  // namespace dingo
