#include "dingo/core/options.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "dingo/core/error.h"
#include "dingo/core/names.h"

namespace dingo {
namespace {

class Validator final : public OptionVisitor {
 public:
  explicit Validator(std::string prefix) : prefix_(std::move(prefix)) {}

  void number(Name name, double& value, Range range, Help /*help*/) override {
    check(name, value, range);
  }
  void number(Name name, std::optional<double>& value, Range range, Help /*help*/) override {
    check(name, value, range);
  }
  void count(Name name, std::int64_t& value, Range range, Help /*help*/) override {
    check(name, value, range);
  }
  void count(Name name, std::optional<std::int64_t>& value, Range range, Help /*help*/) override {
    check(name, value, range);
  }
  void counts(Name name, std::vector<std::int64_t>& values, Range range, Help /*help*/) override {
    for (const std::int64_t value : values) {
      check(name, value, range);
    }
  }
  void flag(Name /*name*/, bool& /*value*/, Help /*help*/) override {}
  void choice(Name name, std::string& value, const std::vector<std::string>& choices,
              Help /*help*/) override {
    if (std::ranges::find(choices, value) == choices.end()) {
      throw InputError(text(prefix_, name, " is '", value, "' but must be one of ", join(choices)));
    }
  }
  void string(Name /*name*/, std::string& /*value*/, Help /*help*/) override {}
  void path(Name /*name*/, std::filesystem::path& /*value*/, Help /*help*/) override {}
  void group(Name name, const std::function<void(OptionVisitor&)>& describe) override {
    Validator inner(prefix_ + name + ".");
    describe(inner);
  }

 private:
  void check(Name name, std::optional<double> value, Range range) const {
    if (value && !range.contains(*value)) {
      throw InputError(text(prefix_, name, " is ", *value, " but must be ", range.describe()));
    }
  }

  std::string prefix_;
};

}  // namespace

void OptionVisitor::strings(Name name, std::vector<std::string>& values, Help help) {
  std::string one = join(values);
  string(name, one, help);
  if (one != join(values)) {
    values = {one};
  }
}

void OptionVisitor::paths(Name name, std::vector<std::filesystem::path>& values, Help help) {
  const std::filesystem::path first = values.empty() ? "" : values[0];
  std::filesystem::path one = first;
  path(name, one, help);
  if (one != first) {
    values = {one};
  }
}

void OptionVisitor::string_or_path(Name name, std::string& value, std::filesystem::path& /*file*/,
                                   Help help) {
  string(name, value, help);
}

bool Range::contains(double value) const {
  return std::isfinite(value) &&
         (open ? low < value && value < high : low <= value && value <= high);
}

std::string Range::describe() const {
  const std::string above = text(open ? "greater than " : "at least ", low);
  const std::string below = text(open ? "less than " : "at most ", high);
  if (std::isfinite(low)) {
    return std::isfinite(high) ? above + " and " + below : above;
  }
  return std::isfinite(high) ? below : "a finite number";
}

std::string Range::unmet(double value, bool whole) const {
  if (!contains(value)) {
    return describe();
  }
  const bool exact = value == std::floor(value) && std::abs(value) < 0x1p53;
  return whole && !exact ? "a whole number below 2^53" : "";
}

void validate_options(const std::function<void(OptionVisitor&)>& describe) {
  Validator validator("");
  describe(validator);
}

}  // namespace dingo
