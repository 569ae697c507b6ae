#include "experiments/run/own_desk.h"

#include "experiments/support/launch.h"

namespace dingo {

Errand OwnDesk::next() {
  if (!schedule_ || schedule_->ready() == 0 || schedule_->interrupted()) {
    return {schedule_ ? Errand::Kind::leave : Errand::Kind::survey};
  }
  const Turn turn = schedule_->take();
  name_ = text("[", turn.job + 1, "/", jobs_, "] ", schedule_->name_of(turn));
  line_ = std::make_unique<StatusLine>(output_is_terminal());
  return {Errand::Kind::run, turn};
}

void OwnDesk::surveyed(FactsBySetup facts) {
  schedule_ = std::make_unique<Schedule>(to_, *experiment_, std::move(facts));
}

void OwnDesk::progress(const std::string& status, double done) {
  line_->update(text(name_, ": ", status), done);
  schedule_->keep_up();
}

void OwnDesk::ended(const Turn& turn, const Checkpoint& checkpoint) {
  line_.reset();
  schedule_->end(turn, checkpoint);
}

}  // namespace dingo
