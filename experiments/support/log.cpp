#include "experiments/support/log.h"

#include <spdlog/logger.h>
#include <spdlog/sinks/stdout_sinks.h>

#include <cstdio>
#include <memory>

namespace dingo {
namespace {

void log_line(spdlog::level::level_enum level, const std::string& message) {
  spdlog::logger logger("dingo", std::make_shared<spdlog::sinks::stderr_sink_mt>());
  logger.set_pattern("%l: %v");
  std::fflush(stdout);
  logger.log(level, spdlog::string_view_t(message));
}

}  // namespace

void log_warning(const std::string& message) {
  log_line(spdlog::level::warn, message);
}

void log_error(const std::string& message) {
  log_line(spdlog::level::err, message);
}

}  // namespace dingo
