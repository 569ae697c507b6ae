#include "experiments/run/runner.h"

#include <ATen/ATen.h>

#include <array>
#include <ranges>
#include <set>

#include "dingo/problem/summands.h"
#include "experiments/run/problems.h"
#include "experiments/run/recorder.h"
#include "experiments/run/vetting.h"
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

}  // namespace

Runner::Runner(Experiment& experiment, std::filesystem::path root, World& world, DataCache& data,
               std::function<bool()> interrupted)
    : experiment_(&experiment),
      root_(std::move(root)),
      world_(&world),
      data_(&data),
      interrupted_(std::move(interrupted)),
      jobs_(plan_jobs(experiment)) {
  agree_on_config();
}

void Runner::serve(Desk* desk) {
  for (Errand errand; (errand = shared_errand(desk)).kind != Errand::Kind::leave;) {
    threads_ = errand.threads;
    if (errand.kind == Errand::Kind::run) {
      run_turn(errand.turn, desk);
    } else if (errand.kind == Errand::Kind::survey) {
      survey();
      if (desk != nullptr) {
        desk->surveyed(facts_);
      }
    }
  }
}

Errand Runner::shared_errand(Desk* desk) {
  const Errand errand = desk != nullptr ? desk->next() : Errand();
  std::array numbers{static_cast<std::int64_t>(errand.kind), errand.turn.job, errand.turn.rung,
                     errand.threads};
  world_->transport(at::kCPU)->broadcast(
      at::from_blob(numbers.data(), {std::ssize(numbers)}, at::kLong));
  return {static_cast<Errand::Kind>(numbers[0]), {numbers[1], numbers[2]}, numbers[3]};
}

void Runner::agree_on_config() {
  world_->set_timeout(experiment_->setups[0].cluster.timeout);
  std::string lines;
  for (std::size_t k = 0; world_->size() > 1 && k < jobs_.size(); ++k) {
    for (const auto& [key, value] : identity_of(jobs_[k])) {
      lines += text(key, ": ", value, "\n");
    }
    lines += text("stop: ", jobs_[k].setup->filled.at("stop").brief(), "\n");
  }
  world_->agree("config", lines);
}

void Runner::build(Setup& setup, std::int64_t seed) {
  problem_ = {};
  metrics_.clear();
  adopt_resources(setup, *world_, threads_);
  const Dataset& data = data_->get(setup, seed, *world_);
  problem_ = build_problem(setup, seed, data, *world_);
  metrics_ = metrics_for(setup, problem_);
  built_for_ = {&setup, seed};
  if (!facts_.contains(&setup)) {
    fill_in(setup, facts_[&setup] = facts_of(setup, problem_, data));
  }
}

void Runner::survey() {
  std::set<std::string> told;
  // Backwards, so that the problem that is left is the first to be needed.
  for (Setup& setup : std::views::reverse(experiment_->setups)) {
    try {
      build(setup, setup.general.seed);
      vet_setup(setup, problem_, metrics_);
    } catch (const InputError& error) {
      throw InputError(setup.point.empty() ? error.what() : text(setup.point, ": ", error.what()));
    }
    ProblemFacts& facts = facts_.at(&setup);
    world_->agree("data", text("checksum ", facts.checksum));
    note_unused_label(setup, problem_, facts.notes);
    for (const std::string& note : facts.notes) {
      if (world_->rank() == 0 && told.insert(note).second) {
        log_warning(note);
      }
    }
  }
}

void Runner::run_turn(const Turn& turn, Desk* desk) {
  const Job& job = jobs_.at(turn.job);
  Setup& setup = experiment_->setups[job.setup - experiment_->setups.data()];
  if (built_for_ != std::pair(job.setup, job.seed)) {
    build(setup, job.seed);
  }
  if (job.setup == jobs_.back().setup && job.seed == jobs_.back().seed &&
      (setup.general.repeats == 1 || !setup.general.tune_halving)) {
    data_->clear();  // The problem has its own copy, and no other problem follows.
  }
  RunOptions options{
      .stop = setup.stop,
      .network = setup.cluster.network,
      .interrupted = interrupted_,
      .observe_every = setup.general.observe_every,
      .weighs_penalty =
          setup.model_name == "python" && !problem_.options.objective.l2 && turn.rung < 0,
      .topology = setup.cluster.topology,
      .workers_given = setup.cluster.workers_given,
      .link = job.trial->link,
      .metrics = metrics_,
      .warn = [&](const std::string& words) { log_warning(text(job.name(), ": ", words)); }};
  if (turn.rung >= 0) {
    options.stop_when = [&, rung = rungs_of(job).at(turn.rung)](const Snapshot& now) {
      return share_spent(now.row, setup.stop) >= rung;
    };
  }
  const RunFolder folder(root_, job, facts_.at(&setup));
  std::unique_ptr<Recorder> recorder;
  if (desk != nullptr) {
    recorder = std::make_unique<Recorder>(folder, job, *desk);
    options.resume = recorder->take_resume_point();
    options.will_save = [&] { return recorder->will_save(); };
    options.on_row = [&](const Snapshot& now) { recorder->record(now); };
  }
  const RunSummary summary = run(problem_, job.trial->make, options);
  if (const Reason reason = summary.ending.reason;
      wants_standard_errors(setup, job.method->name, problem_) && reason != Reason::interrupted &&
      reason != Reason::callback && reason != Reason::diverged) {
    const StandardErrors errors = standard_errors(
        problem_, recorder ? summary.last.state.w : problem_.start, setup.general.errors);
    if (recorder) {
      folder.save(errors, setup.general.standard_errors == "true" || problem_.start.numel() <= 256);
    }
  }
  if (recorder) {
    desk->ended(turn, recorder->finish(summary));
  }
  if (!summary.caveat.empty()) {
    log_warning(text(job.name(), ": ", summary.caveat));
  }
}

}  // namespace dingo
