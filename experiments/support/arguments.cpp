#include "experiments/support/arguments.h"

#include <cxxopts.hpp>
#include <iostream>

#include "dingo/core/error.h"
#include "dingo/core/names.h"
#include "dingo/data/text.h"

namespace dingo {

std::optional<Arguments> parse_arguments(const Usage& usage,
                                         const std::vector<std::string>& words) {
  cxxopts::Options options("dingo " + usage.command, usage.summary + "\n");
  options.custom_help(usage.operands + " [OPTION...]").set_width(100).allow_unrecognised_options();
  std::vector<std::string> names{"--help"};
  for (const Flag& flag : usage.flags) {
    names.push_back("--" + flag.name);
    if (flag.value_name.empty()) {
      options.add_options()(flag.name, flag.help);
    } else {
      options.add_options()(flag.name, flag.help, cxxopts::value<std::string>(), flag.value_name);
    }
  }
  options.add_options()("h,help", "show this help");

  std::vector<const char*> argv{"dingo"};
  for (const std::string& word : words) {
    argv.push_back(word.c_str());
  }
  Arguments arguments;
  try {
    const cxxopts::ParseResult parsed = options.parse(static_cast<int>(argv.size()), argv.data());
    if (parsed.count("help") > 0) {
      std::cout << options.help();
      return std::nullopt;
    }
    arguments.operands = parsed.unmatched();
    for (const Flag& flag : usage.flags) {
      if (parsed.count(flag.name) > 0 && !flag.value_name.empty()) {
        arguments.flags[flag.name] = parsed[flag.name].as<std::string>();
      } else if (parsed.count(flag.name) > 0 && parsed[flag.name].as<bool>()) {
        arguments.flags[flag.name] = "true";
      }
    }
  } catch (const std::exception& error) {
    throw InputError(text(error.what(), "; see dingo ", usage.command, " --help"));
  }
  for (const auto& [name, value] : arguments.flags) {
    if (value.empty() || value.starts_with("--")) {
      throw InputError(text("--", name, " needs a value"));
    }
  }
  for (const std::string& operand : arguments.operands) {
    if (operand.starts_with('-')) {
      throw InputError(text("unknown option ", shown(operand), suggestion(operand, names)));
    }
  }
  if (arguments.operands.empty() && !usage.operands.starts_with('[')) {
    throw InputError(text("usage: dingo ", usage.command, " ", usage.operands));
  }
  return arguments;
}

}  // namespace dingo
