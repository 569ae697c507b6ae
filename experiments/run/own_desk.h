#pragma once

#include <memory>
#include <utility>

#include "experiments/run/desk.h"
#include "experiments/support/status_line.h"

namespace dingo {

/// The desk of a command that does its runs itself, one after another.
class OwnDesk final : public Desk {
 public:
  OwnDesk(Destination to, const Experiment& experiment)
      : to_(std::move(to)), experiment_(&experiment) {}

  Errand next() override;
  Sharing sharing() const override { return {.part = to_.part.name()}; }
  void surveyed(FactsBySetup facts) override;
  void progress(const std::string& status, double done) override;
  void ended(const Turn& turn, const Checkpoint& checkpoint) override;

  Schedule::Closing close() { return schedule_->close(); }

 private:
  Destination to_;
  const Experiment* experiment_;
  std::unique_ptr<Schedule> schedule_;
  std::unique_ptr<StatusLine> line_;
  std::string name_;
  std::size_t jobs_ = plan_jobs(*experiment_).size();
};

}  // namespace dingo
