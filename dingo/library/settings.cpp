#include "dingo/library/settings.h"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <optional>
#include <utility>
#include <vector>

namespace dingo {
namespace {

class SettingsReader final : public OptionVisitor {
 public:
  explicit SettingsReader(Settings settings) : settings_(std::move(settings)) {}

  void number(Name name, double& value, Range range, Help /*help*/) override {
    value = read_number(name, range, false).value_or(value);
  }
  void number(Name name, std::optional<double>& value, Range range, Help /*help*/) override {
    if (const auto given = read_number(name, range, false)) {
      value = given;
    }
  }
  void count(Name name, std::int64_t& value, Range range, Help /*help*/) override {
    if (const auto given = read_number(name, range, true)) {
      value = std::llround(*given);
    }
  }
  void count(Name name, std::optional<std::int64_t>& value, Range range, Help /*help*/) override {
    if (const auto given = read_number(name, range, true)) {
      value = std::llround(*given);
    }
  }
  void counts(Name name, std::vector<std::int64_t>& values, Range range, Help /*help*/) override {
    if (const auto given = read_number(name, range, true)) {
      values = {std::llround(*given)};
    }
  }
  void flag(Name name, bool& value, Help /*help*/) override {
    value = read<bool>(name, "true or false").value_or(value);
  }
  void choice(Name name, std::string& value, const std::vector<std::string>& choices,
              Help help) override {
    string(name, value, help);
    if (std::ranges::find(choices, value) == choices.end()) {
      throw InputError(text(prefix_, name, " cannot be '", value, "'", suggestion(value, choices)));
    }
  }
  void string(Name name, std::string& value, Help /*help*/) override {
    value = read<std::string>(name, "text").value_or(value);
  }
  void path(Name name, std::filesystem::path& value, Help /*help*/) override {
    value = read<std::string>(name, "text").value_or(value.string());
  }
  void group(Name name, const std::function<void(OptionVisitor&)>& describe) override {
    const std::size_t length = prefix_.size();
    prefix_ += name + ".";
    describe(*this);
    prefix_.resize(length);
  }
  void number_or(Name name, std::optional<double>& value, Range range, Name word,
                 Help help) override {
    if (const auto given = settings_.find(prefix_ + name);
        given != settings_.end() && given->second == Setting(word)) {
      settings_.erase(given);
      value.reset();
    }
    number(name, value, range, help);
  }
  void named_group(Name name, const std::function<void(OptionVisitor&)>& describe) override {
    if (auto given = settings_.extract(prefix_ + name)) {
      given.key() += ".name";
      settings_.insert(std::move(given));
    }
    group(name, describe);
  }

  void refuse_unknown() const {
    for (const auto& [name, value] : settings_) {
      if (std::ranges::find(known_, name) == known_.end()) {
        throw InputError(text("unknown option '", name, "'", suggestion(name, known_)));
      }
    }
  }

 private:
  template <typename Type>
  std::optional<Type> read(Name name, const char* expected) {
    const auto entry = settings_.find(known_.emplace_back(prefix_ + name));
    if (entry == settings_.end()) {
      return std::nullopt;
    }
    const int* whole = std::get_if<int>(&entry->second);
    const Setting value = whole ? Setting(static_cast<double>(*whole)) : entry->second;
    if (!std::holds_alternative<Type>(value)) {
      throw InputError(text(entry->first, " must be ", expected));
    }
    return std::get<Type>(value);
  }

  std::optional<double> read_number(Name name, Range range, bool whole) {
    const auto value = read<double>(name, "a number");
    if (!value) {
      return std::nullopt;
    }
    if (const std::string wanted = range.unmet(*value, whole); !wanted.empty()) {
      throw InputError(text(prefix_, name, " is ", *value, " but must be ", wanted));
    }
    return value;
  }

  Settings settings_;
  std::string prefix_;
  std::vector<std::string> known_;
};

}  // namespace

void apply_settings(const Settings& settings, const std::function<void(OptionVisitor&)>& describe) {
  SettingsReader reader(settings);
  describe(reader);
  reader.refuse_unknown();
}

MethodRegistry::Factory method_named(const std::string& name, const Settings& settings) {
  MethodRegistry::Factory factory;
  apply_settings(settings,
                 [&](OptionVisitor& visitor) { factory = methods().at(name).configure(visitor); });
  return factory;
}

}  // namespace dingo
