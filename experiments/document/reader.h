#pragma once

#include <string>
#include <vector>

#include "dingo/core/options.h"
#include "experiments/document/node.h"

namespace dingo {

/// Reads options from a map, and builds the same map with every default filled in. Throws
/// InputError with the key and its place for a wrong type or a value out of range. A null value
/// stands for the default.
class Reader final : public OptionVisitor {
 public:
  /// `section` is the map's dotted key. What the map lacks is taken from `inherited`, if that has
  /// it. Both must outlive the reader.
  Reader(const Node& map, std::string section, const Node* inherited = nullptr);

  void number(Name name, double& value, Range range, Help help) override;
  void number(Name name, std::optional<double>& value, Range range, Help help) override;
  void count(Name name, std::int64_t& value, Range range, Help help) override;
  void count(Name name, std::optional<std::int64_t>& value, Range range, Help help) override;
  void counts(Name name, std::vector<std::int64_t>& values, Range range, Help help) override;
  void flag(Name name, bool& value, Help help) override;
  void choice(Name name, std::string& value, const std::vector<std::string>& choices,
              Help help) override;
  void string(Name name, std::string& value, Help help) override;
  void path(Name name, std::filesystem::path& value, Help help) override;
  void strings(Name name, std::vector<std::string>& values, Help help) override;
  void paths(Name name, std::vector<std::filesystem::path>& values, Help help) override;
  void string_or_path(Name name, std::string& value, std::filesystem::path& file,
                      Help help) override;
  void function(Name name, std::string& value, Help help) override;
  void document(Name name, std::string& json, Help help) override;
  void group(Name name, const std::function<void(OptionVisitor&)>& describe) override;
  void number_or(Name name, std::optional<double>& value, Range range, Name word,
                 Help help) override;
  void named_group(Name name, const std::function<void(OptionVisitor&)>& describe) override;

  /// Accepts a key that the caller reads itself. Null if it was not given.
  const Node* take(Name name);
  /// Whether something has asked for this key.
  bool knows(Name name) const;
  /// Refuses the keys that nothing has asked for, and returns the filled-in map.
  Node finish();

 private:
  std::string dotted(Name name) const;
  void require_scalar(const Node& node, Name name, const char* expected) const;
  double read_number(const Node& node, Name name, Range range, bool whole = false) const;
  std::int64_t read_count(const Node& node, Name name, Range range) const;
  void record(Name name, Node value, bool is_default = false);
  /// As a scalar if it has one item, and not at all if it has none.
  void record_list(Name name, Node list);

  const Node* map_;
  std::string section_;
  const Node* inherited_;
  std::vector<std::string> known_;
  Node filled_;
};

/// The whole path that a scalar names, with ~ expanded.
std::filesystem::path read_path(const Node& node);

}  // namespace dingo
