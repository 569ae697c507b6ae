#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "dingo/core/error.h"
#include "dingo/core/names.h"
#include "dingo/core/options.h"

namespace dingo {

/// How figures show a method, which may have a static member `caption` of this type.
struct Caption {
  const char* title = "";  ///< As papers spell it; the registered name if empty.
  int style = -1;          ///< Which of the figures' line styles it keeps; any if negative.
};

/// Subclasses of `Base` by name. Each has a struct `Options` and a constructor that takes
/// `(Argument, Options)`.
template <typename Base, typename Argument>
class Registry {
 public:
  using Factory = std::function<std::shared_ptr<Base>(Argument)>;

  struct Entry {
    std::string summary;
    /// Shows the visitor the default options; the factory uses them as the visitor left them.
    std::function<Factory(OptionVisitor&)> configure;
    Caption caption = {};
    /// From a static member `gives_way`. A built-in name that came after the first release has it,
    /// since a plugin may already use that name, and then takes its place.
    bool gives_way = false;
  };

  /// Runs while a library loads, where nothing can catch an exception, so a name that is taken is
  /// only noted here and is refused by `at`.
  template <typename Derived>
  bool add(const std::string& name, std::string summary) {
    Entry entry{std::move(summary), configurer<Derived>([](auto& /*options*/) {})};
    if constexpr (requires { entry.caption = Derived::caption; }) {
      entry.caption = Derived::caption;
    }
    entry.gives_way = requires { requires Derived::gives_way; };
    return add_entry(name, entry);
  }

  /// A further name for a built-in one, whose default options `preset` changes. It gives way.
  template <typename Derived>
  bool add_preset(const std::string& name, std::string summary, Caption caption,
                  void (*preset)(typename Derived::Options&)) {
    return add_entry(name, {std::move(summary), configurer<Derived>(preset), caption, true});
  }

  /// The same for something that is no one class.
  bool add_entry(const std::string& name, const Entry& given) {
    const auto [entry, added] = entries_.try_emplace(name, given);
    if (!added && entry->second.gives_way) {
      entry->second = given;
      return true;
    }
    if (!added) {
      entry->second.configure = nullptr;
    }
    return added;
  }

  const Entry& at(const std::string& name) const {
    const auto entry = entries_.find(name);
    if (entry == entries_.end()) {
      throw InputError(text("unknown name '", name, "'", suggestion(name, names())));
    }
    if (!entry->second.configure) {
      throw InputError(text("'", name, "' is registered twice; rename it in the plugin"));
    }
    return entry->second;
  }

  std::vector<std::string> names() const {
    std::vector<std::string> names;
    names.reserve(entries_.size());
    for (const auto& entry : entries_) {
      names.push_back(entry.first);
    }
    return names;
  }

 private:
  template <typename Derived>
  static auto configurer(void (*preset)(typename Derived::Options&)) {
    return [preset](OptionVisitor& visitor) -> Factory {
      typename Derived::Options options;
      preset(options);
      options.describe(visitor);
      return [options](Argument argument) { return std::make_shared<Derived>(argument, options); };
    };
  }

  std::map<std::string, Entry> entries_;
};

}  // namespace dingo
