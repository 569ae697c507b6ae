#pragma once

#include <sstream>
#include <stdexcept>
#include <string>

namespace dingo {

/// Something the user can mend: a config, an option, a data file or a model. The message names the
/// file, the place and the cause. Numerical outcomes such as divergence are values, never errors.
class InputError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// The arguments, streamed one after another.
template <typename... Parts>
std::string text(const Parts&... parts) {
  std::ostringstream stream;
  (stream << ... << parts);
  return stream.str();
}

}  // namespace dingo
