#pragma once

#include <string>
#include <vector>

// Each command takes the words after its name and returns the exit status.

namespace dingo {

using Words = std::vector<std::string>;

/// The whole command, from the words after `dingo`. It reports its own failures.
int command_main(const Words& words);

int run_command(const Words& words);
int check_command(const Words& words);
int predict_command(const Words& words);
int list_command(const Words& words);
int fetch_command(const Words& words);
int doctor_command(const Words& words);
/// The part of `dingo bench` that must run in C++.
int measure_command(const Words& words);

/// The message of the exception being handled, and its exit status: 2 for bad input, else 1.
struct Failure {
  std::string message;
  int status = 1;
};
Failure current_failure();

}  // namespace dingo
