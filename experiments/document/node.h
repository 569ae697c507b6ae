#pragma once

#include <cstdint>
#include <filesystem>
#include <map>
#include <memory>
#include <string>
#include <vector>

namespace dingo {

/// A value in a config, which knows where it was written.
struct Node {
  enum class Kind : std::uint8_t { null, scalar, list, map };

  Kind kind = Kind::null;
  std::string key;  ///< In the map that holds it.
  std::string value;
  std::vector<Node> items;
  std::string place;           ///< "file:line", or the override that gave it.
  std::filesystem::path base;  ///< What a relative path is relative to.
  bool is_text = false;        ///< Whether it must be written as text, even if it spells a number.
  bool inherited = false;      ///< Taken from another section, so not written out here.
  bool is_default = false;     ///< Of a value that a reader has filled in.
  /// Set once the value has been read as a path. Copies share it, so that a sweep's values can be
  /// written out whole although only their copies are read.
  std::shared_ptr<std::filesystem::path> path = std::make_shared<std::filesystem::path>();

  static Node of(Kind kind, std::string place = "");
  static Node scalar(std::string value, bool is_text = false);
  static Node number(double value);

  bool is(Kind other) const { return kind == other; }
  /// The entry of a map, or null.
  const Node* find(const std::string& name) const;
  Node* find(const std::string& name);
  /// The entry, which must be there.
  const Node& at(const std::string& name) const;
  Node& at(const std::string& name);
  /// Replaces the entry, or adds it at the end.
  Node& set(const std::string& name, Node entry);
  void erase(const std::string& name);

  /// On one line, for messages and names.
  std::string brief() const;
  /// Throws InputError with the place and the message.
  [[noreturn]] void refuse(const std::string& message) const;
};

/// The end of a message about text that has a no-break space, as what is copied from a web page
/// may. YAML takes it for a letter. Empty if there is none.
std::string false_space_in(const std::string& words);

/// Every scalar and list below `node` by its dotted key, which starts with `prefix`.
void flatten(const Node& node, const std::string& prefix, std::map<std::string, Node>& leaves);

}  // namespace dingo
