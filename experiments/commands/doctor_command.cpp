#include <ATen/ATen.h>
#include <ATen/Parallel.h>
#include <gnu/libc-version.h>
#include <sys/utsname.h>

#include <iomanip>
#include <iostream>
#include <thread>

#include "dingo/core/names.h"
#include "dingo/data/synthetic.h"
#include "dingo/data/text.h"
#include "dingo/derivatives/tuned/kernels.h"
#include "dingo/library/settings.h"
#include "dingo/placement/gpu.h"
#include "dingo/placement/gpu_support.h"
#include "dingo/placement/launcher.h"
#include "dingo/placement/placement.h"
#include "dingo/run/run.h"
#include "dingo/transport/gather.h"
#include "dingo/transport/mpi_transport.h"
#include "experiments/commands/commands.h"
#include "experiments/commands/ranks.h"
#include "experiments/results/summary.h"
#include "experiments/results/table.h"
#include "experiments/support/installation.h"
#include "experiments/support/launch.h"
#include "experiments/support/launcher_variables.h"
#include "experiments/support/machine.h"
#include "experiments/support/python.h"

namespace dingo {
namespace {

using Facts = std::vector<Words>;

void add_machine(Facts& facts) {
  utsname system{};
  uname(&system);
  facts.push_back({"versions", version_text()});
  facts.push_back({"command", command_path().string()});
  facts.push_back({"compiler", __VERSION__});
  facts.push_back({"Python", python_version()});
  facts.push_back({"system", text(system.sysname, ' ', system.release, " on ", system.machine,
                                  ", glibc ", gnu_get_libc_version())});
  facts.push_back({"CPU", text(processor_name(), "; ", thread_share({own_seat()}, 0), " of ",
                               std::thread::hardware_concurrency(), " cores usable")});
  facts.push_back({"instruction set", tuned::instruction_set()});
}

std::string targets_text(const TorchTargets& torch) {
  Words capabilities;
  std::ranges::transform(torch.kernels, std::back_inserter(capabilities), capability_text);
  return torch.cuda == 0
             ? "none"
             : text(cuda_text(torch.cuda),
                    capabilities.empty() ? "" : ", with kernels for compute capability ",
                    join(capabilities));
}

std::string driver_text(const GpuDriver& driver) {
  if (!driver.failure.empty()) {
    return "does not start: " + driver.failure;
  }
  return driver.cuda == 0 ? "none"
                          : text(driver.release, driver.release.empty() ? "" : ", ", "for CUDA ",
                                 cuda_text(driver.cuda));
}

void add_gpus(Facts& facts) {
  const TorchTargets torch = torch_targets();
  const GpuDriver driver = find_gpu_driver();
  facts.push_back({"torch's CUDA", targets_text(torch)});
  facts.push_back({"NVIDIA driver", driver_text(driver)});
  if (const char* visible = std::getenv("CUDA_VISIBLE_DEVICES")) {
    facts.push_back({"CUDA_VISIBLE_DEVICES", shown(visible)});
  }
  for (std::size_t index = 0; index < driver.gpus.size(); ++index) {
    const Gpu& gpu = driver.gpus[index];
    const std::string obstacle = gpu_obstacle(gpu, driver, torch);
    facts.push_back(
        {text("GPU ", index), text(gpu.name, ", ", size_text(gpu.bytes), ", compute capability ",
                                   capability_text(gpu.capability), "; ",
                                   obstacle.empty() ? "supported" : "not supported: " + obstacle)});
  }
  facts.push_back({"usable GPUs", text(usable_gpus().count)});
}

void add_transports(Facts& facts) {
  const auto if_built = [](const std::string& version) {
    return version.empty() ? "not in this build" : version;
  };
  const bool group = has_python_package();
  facts.push_back({"MPI", if_built(mpi_version())});
  facts.push_back({"NCCL", if_built(nccl_version())});
  facts.push_back({"torchrun", group ? "can be joined" : "needs the Python package"});
  facts.push_back({"--nproc", launches_by_mpirun() ? "uses mpirun"
                              : group              ? "uses PyTorch's process group"
                                                   : "needs mpirun or the Python package"});
}

void print_facts() {
  Facts facts;
  add_machine(facts);
  add_gpus(facts);
  add_transports(facts);
  std::cout << aligned(facts) << std::flush;
}

/// The weights after a few iterations on a small softmax problem, on rank 0.
at::Tensor trial_weights(const std::string& method, std::int64_t workers, at::Device device,
                         const std::string& derivatives, std::shared_ptr<Transport> transport) {
  ModelRegistry::Factory softmax;
  apply_settings(
      {}, [&](OptionVisitor& visitor) { softmax = models().at("softmax").configure(visitor); });
  const Problem problem = make_problem(
      synthesise({.rows = 50 * workers + 1, .features = 5}, 0, {.float64 = true}), softmax,
      {.dtype = at::kDouble,
       .device = device,
       .objective = {.l2 = 0.1, .derivatives = derivatives},
       .cluster = {.workers = workers}},
      std::move(transport));
  // An iteration of async-sgd hears from one worker, so it tries the star's messages even so.
  RunOptions options{.topology = "collective"};
  options.stop.iterations = method == "async-sgd" ? 2 * workers : 3;
  return run(problem, method_named(method), options).last.state.w;
}

/// Whether the ranks, on the GPU's code, get what one process gets on the CPU by autograd.
bool ranks_agree_with_cpu(World& world, const std::string& choice) {
  constexpr double tolerance = 1e-6;
  at::set_num_threads(1);
  const at::Device device = world.device(choice);
  const Words places =
      gather_texts(*world.transport(at::kCPU), text(own_seat().host, ", ", device));
  const std::int64_t workers = 2 * world.size() + 1;
  Facts results;
  for (std::size_t rank = 0; rank < places.size(); ++rank) {
    results.push_back({text("rank ", rank), places[rank]});
  }
  bool passed = true;
  // The first broadcasts and reduces, and the second also sends to single ranks.
  for (const std::string method : {"dingo", "async-sgd"}) {
    const at::Tensor ours =
        trial_weights(method, workers, device, "tensor", world.transport(device));
    if (world.rank() == 0) {
      const at::Tensor cpus =
          trial_weights(method, workers, at::kCPU, "autograd", in_process_transport());
      const double error = ((ours.cpu() - cpus).norm() / cpus.norm()).item<double>();
      passed = passed && error <= tolerance;
      results.push_back(
          {method, text(error <= tolerance ? "passed" : "FAILED",
                        ": the weights differ from the CPU's by ", std::setprecision(2), error)});
    }
  }
  if (world.rank() == 0) {
    std::cout << '\n' << aligned(results);
  }
  return passed;
}

}  // namespace

int doctor_command(const Words& words) {
  const std::optional<Arguments> arguments = parse_arguments(
      {"doctor",
       "[device=auto|cpu|cuda]",
       "Prints the versions, the processor, the GPUs and the transports. With --nproc, or under a\n"
       "launcher, it also runs a small problem on the ranks, and exits with 1 unless they get the\n"
       "CPU's result.",
       {{"nproc", "N", "test N local ranks, or with `gpus` one for each GPU"},
        {"full", "",
         "test everything on the device, time it beside plain PyTorch, and write a file to send "
         "us"},
        {"out", "FILE", "that new file; by default dingo-doctor.txt"}}},
      words);
  if (!arguments) {
    return 0;
  }
  std::string device = "auto";
  for (const std::string& operand : arguments->operands) {
    if (!operand.starts_with("device=")) {
      throw InputError(text("dingo doctor takes only device=..., not ", shown(operand)));
    }
    device = operand.substr(operand.find('=') + 1);
  }
  if (arguments->has("full")) {
    return run_python("doctor", {device, arguments->has("out") ? arguments->value("out") : ""});
  }
  // The process that starts the ranks prints the facts, which are wanted most if those fail.
  if (const Launcher launcher = find_launcher();
      launcher.rank == 0 &&
      !(arguments->has("nproc") && launcher.has_ranks() && launcher.size > 1)) {
    print_facts();
  }
  const std::optional<int> ranks = asked_ranks(*arguments);
  reconcile_with_launcher(ranks);
  if (!ranks && find_launcher().size == 1) {
    return 0;
  }
  if (starts_ranks(ranks)) {
    return launch(ranks.value_or(1), "doctor", words);
  }
  World world;
  try {
    return ranks_agree_with_cpu(world, device) ? 0 : 1;
  } catch (...) {
    fail_job(world);
  }
}

}  // namespace dingo
