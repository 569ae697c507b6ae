#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

namespace dingo {

struct Flag {
  std::string name;
  std::string value_name;  ///< Empty if the flag takes no value.
  std::string help;
};

struct Usage {
  std::string command;
  std::string operands;
  std::string summary;
  std::vector<Flag> flags;
};

struct Arguments {
  std::vector<std::string> operands;
  std::map<std::string, std::string> flags;  ///< Those given.

  bool has(const std::string& flag) const { return flags.contains(flag); }
  std::string value(const std::string& flag) const { return has(flag) ? flags.at(flag) : ""; }
};

/// Parses the words after the command's name. For --help it prints the help and returns nothing.
/// Throws InputError for an unknown flag, or for no operand where `usage` starts with one.
std::optional<Arguments> parse_arguments(const Usage& usage, const std::vector<std::string>& words);

}  // namespace dingo
