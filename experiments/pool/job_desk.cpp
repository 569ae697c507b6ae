#include "experiments/pool/job_desk.h"

#include <sys/resource.h>

#include <utility>

namespace dingo {
namespace {

double peak_bytes() {
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  return 1024 * static_cast<double>(usage.ru_maxrss);
}

}  // namespace

JobDesk::JobDesk(const std::filesystem::path& seat, const Experiment& experiment, int ranks)
    : mailbox_(seat, Mailbox::End::job),
      experiment_(&experiment),
      ranks_(ranks),
      inherited_bytes_(ranks == 1 ? peak_bytes() : 0) {
  report({{"ready", true}});
}

void JobDesk::report(nlohmann::json message) {
  message["memory"] = ranks_ * (peak_bytes() - inherited_bytes_);
  mailbox_.send(message);
}

Errand JobDesk::next() {
  const std::optional<nlohmann::json> message = mailbox_.receive(200);
  if (!message) {
    return {Errand::Kind::wait};
  }
  sharing_ = message->at("sharing");
  return message->at("errand");
}

void JobDesk::surveyed(FactsBySetup facts) {
  std::vector<ProblemFacts> in_order;
  in_order.reserve(experiment_->setups.size());
  for (const Setup& setup : experiment_->setups) {
    in_order.push_back(std::move(facts.at(&setup)));
  }
  report({{"facts", in_order}});
}

void JobDesk::progress(const std::string& status, double done) {
  if (const auto now = std::chrono::steady_clock::now(); now >= next_status_) {
    next_status_ = now + std::chrono::milliseconds(100);
    report({{"status", status}, {"done", done}});
  }
}

void JobDesk::ended(const Turn& /*turn*/, const Checkpoint& checkpoint) {
  report({{"checkpoint", checkpoint_head(checkpoint)}});
}

}  // namespace dingo
