#pragma once

#include <functional>

#include "experiments/pool/job_process.h"
#include "experiments/pool/seats.h"
#include "experiments/run/schedule.h"

namespace dingo {

/// Hands the experiment's runs to jobs, each of which runs `body`. This process only keeps the
/// result folder and the display, so it must not have started threads or CUDA. Throws InputError if
/// the first job finds a mistake in the experiment.
Schedule::Closing run_pool(const Destination& to, Experiment& experiment, const Seats& seats,
                           const JobProcess::Body& body, const std::function<bool()>& interrupted);

}  // namespace dingo
