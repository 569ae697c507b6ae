#include "experiments/pool/pool.h"

#include <poll.h>
#include <sys/wait.h>

#include <algorithm>
#include <cerrno>
#include <cmath>
#include <cstdlib>
#include <memory>
#include <system_error>
#include <utility>

#include "dingo/core/names.h"
#include "dingo/data/storage.h"
#include "experiments/pool/job_desk.h"
#include "experiments/run/problems.h"
#include "experiments/support/launch.h"
#include "experiments/support/log.h"
#include "experiments/support/status_line.h"

namespace dingo {
namespace {

namespace fs = std::filesystem;

constexpr int most_false_starts = 3;  // Of one seat's jobs, which died without a run.

class PrivateFolder {
 public:
  PrivateFolder() {
    if (mkdtemp(path_.data()) == nullptr) {
      throw std::system_error(errno, std::generic_category(), "cannot make " + path_);
    }
  }
  ~PrivateFolder() {
    std::error_code ignored;
    fs::remove_all(path_, ignored);
  }
  PrivateFolder(const PrivateFolder&) = delete;
  PrivateFolder& operator=(const PrivateFolder&) = delete;

  fs::path make(std::size_t number) const {
    fs::path folder = fs::path(path_) / std::to_string(number);
    fs::create_directory(folder);
    return folder;
  }

 private:
  std::string path_ = fs::temp_directory_path() / "dingo-jobs-XXXXXX";
};

struct PoolJob {
  enum class Phase : std::uint8_t { starting, idle, busy, leaving };

  std::unique_ptr<JobProcess> process;
  Phase phase = Phase::starting;
  std::optional<Turn> turn = std::nullopt;
  double done = 0;
  std::string failure = {};
};

std::string cause_of_death(const PoolJob& job, int status) {
  return !job.failure.empty()  ? job.failure
         : WIFSIGNALED(status) ? text("its job was ended by signal ", WTERMSIG(status))
                               : text("its job failed with status ", WEXITSTATUS(status));
}

class Pool {
 public:
  Pool(const Destination& to, Experiment& experiment, const Seats& seats,
       const JobProcess::Body& body)
      : to_(&to),
        experiment_(&experiment),
        seats_(&seats),
        body_(&body),
        jobs_(seats.gpus.size()),
        false_starts_(jobs_.size()) {}

  Schedule::Closing run(const std::function<bool()>& interrupted) {
    start(0);
    while (std::ranges::any_of(jobs_, [](const PoolJob& job) { return job.process != nullptr; })) {
      wait_for_reports();
      if (interrupted() && !std::exchange(stopping_, true)) {
        for (const PoolJob& job : jobs_) {
          if (job.turn) {
            job.process->interrupt();
          }
        }
      }
      for (std::size_t seat = 0; seat < jobs_.size(); ++seat) {
        hear(seat);
      }
      for (std::size_t seat = 0; seat < jobs_.size(); ++seat) {
        direct(seat);
      }
      show_progress();
    }
    line_.reset();
    return schedule_->close();
  }

 private:
  void start(std::size_t seat) {
    jobs_[seat] = {std::make_unique<JobProcess>(folder_.make(seat), seats_->gpus[seat], *body_)};
  }

  void wait_for_reports() const {
    std::vector<pollfd> pipes;
    bool leaving = false;
    for (const PoolJob& job : jobs_) {
      pipes.push_back({job.process ? job.process->mailbox().descriptor() : -1, POLLIN, 0});
      leaving = leaving || (job.process && job.phase == PoolJob::Phase::leaving);
    }
    poll(pipes.data(), pipes.size(), leaving ? 5 : 50);
  }

  void hear(std::size_t seat) {
    PoolJob& job = jobs_[seat];
    if (!job.process) {
      return;
    }
    const std::optional<int> status =
        job.process->status();  // First, so that no last word is lost.
    while (const std::optional<nlohmann::json> report = job.process->mailbox().receive()) {
      heed(job, *report);
    }
    if (!status) {
      return;
    }
    if (!schedule_) {
      const std::string cause = cause_of_death(job, *status);
      WIFEXITED(*status) && WEXITSTATUS(*status) == 2 ? throw InputError(cause)
                                                      : throw std::runtime_error(cause);
    }
    if (job.turn) {
      schedule_->lose(*job.turn, cause_of_death(job, *status));
    } else if (job.phase != PoolJob::Phase::leaving) {
      ++false_starts_[seat];
    }
    job = {};
  }

  void heed(PoolJob& job, const nlohmann::json& report) {
    job_bytes_ = std::max(job_bytes_, report.at("memory").get<double>());
    job.done = report.value("done", job.done);
    job.failure = report.value("failure", "");
    if (report.contains("facts")) {
      open_folder(report.at("facts"));
    } else if (report.contains("checkpoint") && job.turn) {
      const Turn turn = *job.turn;
      job.turn.reset();
      schedule_->end(turn, read_checkpoint_head(report.at("checkpoint").get<std::string>()));
    }
    if (!report.contains("status") && job.failure.empty()) {
      job.phase = PoolJob::Phase::idle;
    }
  }

  void open_folder(const std::vector<ProblemFacts>& found) {
    FactsBySetup facts;
    double budget = 0;
    for (std::size_t k = 0; k < found.size(); ++k) {
      Setup& setup = experiment_->setups[k];
      fill_in(setup, facts[&setup] = found[k]);
      if (found[k].derivatives != "tuned" && found[k].device == "cpu") {
        budget = std::max(budget, setup.model.objective.memory_budget_mb * (1 << 20));
      }
    }
    job_bytes_ += budget * seats_->ranks;
    schedule_ = std::make_unique<Schedule>(*to_, *experiment_, std::move(facts));
  }

  /// How many jobs there is memory for, by the most that any has needed or may need.
  std::size_t fitting_jobs() {
    const auto count = static_cast<std::size_t>(
        std::clamp(free_bytes_ / job_bytes_, 1.0, static_cast<double>(jobs_.size())));
    if (count < std::exchange(fitting_, count)) {
      log_warning(text("only ", count, " of the ", jobs_.size(),
                       " jobs will run, since each may need ", size_text(job_bytes_),
                       " with its memory_budget_mb, and ", size_text(free_bytes_), " are free"));
    }
    return count;
  }

  void direct(std::size_t seat) {
    PoolJob& job = jobs_[seat];
    if (!schedule_) {
      if (job.process && job.phase == PoolJob::Phase::idle) {
        send(seat, Errand::Kind::survey);
      }
      return;
    }
    const bool wanted = !stopping_ && !schedule_->interrupted() && seat < fitting_jobs();
    const auto waiting = std::ranges::count_if(jobs_, [](const PoolJob& other) {
      return other.process && !other.turn && other.phase != PoolJob::Phase::leaving;
    });
    if (!job.process) {
      if (wanted && std::cmp_greater(schedule_->ready(), waiting) &&
          false_starts_[seat] < most_false_starts) {
        start(seat);
      }
    } else if (job.phase == PoolJob::Phase::idle && wanted && schedule_->ready() > 0) {
      job.turn = schedule_->take();
      job.done = 0;
      send(seat, Errand::Kind::run);
    } else if (job.phase == PoolJob::Phase::idle && (!wanted || !schedule_->may_follow())) {
      send(seat, Errand::Kind::leave);
    }
  }

  void send(std::size_t seat, Errand::Kind kind) {
    PoolJob& job = jobs_[seat];
    job.phase = kind == Errand::Kind::leave ? PoolJob::Phase::leaving : PoolJob::Phase::busy;
    job.process->mailbox().send(
        {{"errand", Errand{kind, job.turn.value_or(Turn()), seats_->threads}},
         {"sharing", Sharing{static_cast<int>(fitting_), seats_->gpus[seat], to_->part.name()}}});
  }

  void show_progress() {
    if (!schedule_ || schedule_->runs() == 0) {
      return;
    }
    schedule_->keep_up();
    const std::size_t ended = schedule_->runs() - schedule_->left();
    auto done = static_cast<double>(ended);
    std::vector<std::string> running;
    for (const PoolJob& job : jobs_) {
      if (job.turn) {
        done += std::min(job.done, 1.0);
        running.push_back(text(schedule_->name_of(*job.turn), " ",
                               std::lround(100 * std::min(job.done, 1.0)), "%"));
      }
    }
    if (!running.empty()) {
      line_->update(text("[", ended, "/", schedule_->runs(), " done] ", join(running, " | ")),
                    done / static_cast<double>(schedule_->runs()));
    }
  }

  const Destination* to_;
  Experiment* experiment_;
  const Seats* seats_;
  const JobProcess::Body* body_;
  PrivateFolder folder_;
  std::unique_ptr<Schedule> schedule_;  ///< Once the first job has surveyed the problems.
  std::vector<PoolJob> jobs_;
  std::vector<int> false_starts_;
  std::unique_ptr<StatusLine> line_ = std::make_unique<StatusLine>(output_is_terminal());
  double free_bytes_ = available_memory();
  double job_bytes_ = 1;
  std::size_t fitting_ = jobs_.size();
  bool stopping_ = false;
};

}  // namespace

Schedule::Closing run_pool(const Destination& to, Experiment& experiment, const Seats& seats,
                           const JobProcess::Body& body, const std::function<bool()>& interrupted) {
  return Pool(to, experiment, seats, body).run(interrupted);
}

}  // namespace dingo
