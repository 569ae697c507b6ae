#pragma once

#include <cstdint>
#include <filesystem>
#include <functional>
#include <limits>
#include <optional>
#include <string>
#include <vector>

namespace dingo {

/// The finite numbers that an option may take.
struct Range {
  double low = -std::numeric_limits<double>::infinity();
  double high = std::numeric_limits<double>::infinity();
  bool open = false;  ///< Whether the ends themselves are excluded.

  static Range any() { return {}; }
  static Range positive() { return {.low = 0, .open = true}; }
  static Range at_least(double low) { return {.low = low}; }
  static Range between(double low, double high) { return {.low = low, .high = high}; }
  static Range inside(double low, double high) { return {.low = low, .high = high, .open = true}; }

  bool contains(double value) const;
  /// For example "at least 1".
  std::string describe() const;
  /// What a value outside the range must be, or one that is not `whole`; empty if it is valid.
  std::string unmet(double value, bool whole = false) const;
};

/// Options are plain structs with one member, `void describe(OptionVisitor&)`, that names each
/// field once. Reading YAML, checking values, `dingo list` and the stored config are all visitors.
class OptionVisitor {
 public:
  using Name = const std::string&;
  using Help = const std::string&;

  virtual ~OptionVisitor() = default;

  virtual void number(Name name, double& value, Range range, Help help) = 0;
  /// A number whose default depends on the problem, or that may be left out.
  virtual void number(Name name, std::optional<double>& value, Range range, Help help) = 0;
  virtual void count(Name name, std::int64_t& value, Range range, Help help) = 0;
  virtual void count(Name name, std::optional<std::int64_t>& value, Range range, Help help) = 0;
  virtual void counts(Name name, std::vector<std::int64_t>& values, Range range, Help help) = 0;
  virtual void flag(Name name, bool& value, Help help) = 0;
  virtual void choice(Name name, std::string& value, const std::vector<std::string>& choices,
                      Help help) = 0;
  /// Free text; empty when not given.
  virtual void string(Name name, std::string& value, Help help) = 0;
  /// In a config, relative to the config file; empty when not given.
  virtual void path(Name name, std::filesystem::path& value, Help help) = 0;
  /// Options nested under `name`.
  virtual void group(Name name, const std::function<void(OptionVisitor&)>& describe) = 0;

  // A visitor that does not know the kinds below sees them as single values.
  /// One piece of text, or a list.
  virtual void strings(Name name, std::vector<std::string>& values, Help help);
  /// One path, or a list.
  virtual void paths(Name name, std::vector<std::filesystem::path>& values, Help help);
  /// A file if there is one of that name, and otherwise text.
  virtual void string_or_path(Name name, std::string& value, std::filesystem::path& file,
                              Help help);
  /// FILE.py:NAME, where the file is a path, or any other text.
  virtual void function(Name name, std::string& value, Help help) { string(name, value, help); }
  /// A map with keys of the user's choice, as JSON.
  virtual void document(Name name, std::string& json, Help help) { string(name, json, help); }
  /// A number, or else `word`, which leaves it empty.
  virtual void number_or(Name name, std::optional<double>& value, Range range, Name /*word*/,
                         Help help) {
    number(name, value, range, help);
  }
  /// A group with the option `name`, which may be given in the place of the whole group.
  virtual void named_group(Name name, const std::function<void(OptionVisitor&)>& describe) {
    group(name, describe);
  }
};

/// Throws InputError with the name, value and constraint of the first invalid option.
void validate_options(const std::function<void(OptionVisitor&)>& describe);

template <typename Options>
Options validated(Options options) {
  validate_options([&](OptionVisitor& visitor) { options.describe(visitor); });
  return options;
}

/// The options of a model or method that has none.
struct NoOptions {
  void describe(OptionVisitor& /*visitor*/) {}
};

}  // namespace dingo
