#include "experiments/document/yaml.h"

#include <yaml-cpp/eventhandler.h>
#include <yaml-cpp/yaml.h>

#include <algorithm>
#include <map>
#include <optional>
#include <regex>
#include <sstream>
#include <utility>

#include "dingo/core/error.h"
#include "dingo/data/text.h"

namespace dingo {
namespace {

using Kind = Node::Kind;

constexpr double most_bytes = 1e6;
constexpr std::size_t most_levels = 32;
constexpr std::size_t most_values = 50000;

std::string line_of(const std::string& yaml, int index) {
  std::istringstream lines(yaml);
  std::string line;
  for (int k = 0; k <= index; ++k) {
    std::getline(lines, line);
  }
  return line;
}

/// Builds nodes from the parser's events, which unlike its own nodes show duplicates and aliases.
class TreeBuilder final : public YAML::EventHandler {
 public:
  TreeBuilder(std::string name, bool numbered, std::filesystem::path base)
      : name_(std::move(name)), numbered_(numbered), base_(std::move(base)) {}

  Node parse(const std::string& yaml) {
    std::istringstream stream(yaml);
    try {
      // On some malformed text the parser returns empty documents for ever.
      YAML::Parser parser(stream);
      for (int documents = 0; documents < 4 && parser.HandleNextDocument(*this);) {
        ++documents;
      }
      if (parser) {
        throw InputError(text(name_, ": not valid YAML: there is text after the end"));
      }
    } catch (const YAML::Exception& error) {
      // The parser may stumble only on the line after a no-break space.
      YAML::Mark mark = error.mark;
      std::string space = false_space_in(line_of(yaml, mark.line));
      if (space.empty()) {
        space = false_space_in(line_of(yaml, mark.line - 1));
        mark.line -= space.empty() ? 0 : 1;
      }
      throw InputError(text(place(mark), ": not valid YAML: ", error.msg, space));
    }
    return root_.is(Kind::null) ? Node::of(Kind::null, name_) : root_;
  }

  void OnDocumentStart(const YAML::Mark& /*mark*/) override {}
  void OnDocumentEnd() override {}
  void OnNull(const YAML::Mark& mark, YAML::anchor_t anchor) override {
    add(make(Kind::null, mark), anchor);
  }
  void OnAlias(const YAML::Mark& mark, YAML::anchor_t anchor) override {
    if (!anchors_.contains(anchor)) {
      make(Kind::null, mark).refuse("an alias cannot refer to the value that holds it");
    }
    Node copy = anchors_.at(anchor);
    copy.place = place(mark);
    renew(copy, open_.size());
    add(std::move(copy), YAML::NullAnchor);
  }
  void OnScalar(const YAML::Mark& mark, const std::string& tag, YAML::anchor_t anchor,
                const std::string& value) override {
    Node node = make(Kind::scalar, mark);
    node.value = value;
    node.is_text = tag == "!";
    if (value.find('\0') != std::string::npos) {
      node.refuse("text cannot hold a zero byte");
    }
    add(std::move(node), anchor);
  }
  void OnSequenceStart(const YAML::Mark& mark, const std::string& /*tag*/, YAML::anchor_t anchor,
                       YAML::EmitterStyle::value /*style*/) override {
    open_.push_back({make(Kind::list, mark), anchor, {}, {}});
  }
  void OnMapStart(const YAML::Mark& mark, const std::string& /*tag*/, YAML::anchor_t anchor,
                  YAML::EmitterStyle::value /*style*/) override {
    open_.push_back({make(Kind::map, mark), anchor, {}, {}});
  }
  void OnSequenceEnd() override { close(); }
  void OnMapEnd() override { close(); }

 private:
  struct Open {
    Node node;
    YAML::anchor_t anchor = YAML::NullAnchor;
    std::optional<Node> key;
    std::vector<Node> merged;
  };

  std::string place(const YAML::Mark& mark) const {
    return numbered_ ? text(name_, ":", mark.line + 1) : name_;
  }

  void count(const Node& node, std::size_t level) {
    values_ += 1 + (node.value.size() + node.key.size()) / 100;
    if (level > most_levels) {
      node.refuse(text("the nesting exceeds the limit of ", most_levels, " levels"));
    }
    if (values_ > most_values) {
      node.refuse(text("the config, with its aliases written out, exceeds the limit of ",
                       most_values, " values"));
    }
  }

  Node make(Kind kind, const YAML::Mark& mark) {
    Node node = Node::of(kind, place(mark));
    node.base = base_;
    count(node, open_.size());
    return node;
  }

  /// Counts an alias's copy, and parts it from the original.
  void renew(Node& node, std::size_t level) {
    count(node, level);
    node.path = std::make_shared<std::filesystem::path>();
    for (Node& item : node.items) {
      renew(item, level + 1);
    }
  }

  void close() {
    Open done = std::move(open_.back());
    open_.pop_back();
    for (const Node& map : done.merged) {
      if (!map.is(Kind::map)) {
        map.refuse("'<<' merges a map or a list of maps");
      }
      for (const Node& entry : map.items) {
        if (done.node.find(entry.key) == nullptr) {
          done.node.items.push_back(entry);
        }
      }
    }
    add(std::move(done.node), done.anchor);
  }

  void add(Node node, YAML::anchor_t anchor) {
    if (anchor != YAML::NullAnchor) {
      anchors_[anchor] = node;
    }
    if (open_.empty()) {
      if (!root_.is(Kind::null) && !node.is(Kind::null)) {
        node.refuse("a second YAML document starts here, but a config is one");
      }
      root_ = node.is(Kind::null) ? root_ : node;
    } else if (Open& parent = open_.back(); parent.node.is(Kind::list)) {
      node.key.clear();
      parent.node.items.push_back(std::move(node));
    } else if (parent.key) {
      add_entry(parent, *parent.key, std::move(node));
      parent.key.reset();
    } else if (node.is(Kind::scalar)) {
      parent.key = std::move(node);
    } else {
      node.refuse("a key must be a word");
    }
  }

  static void add_entry(Open& map, const Node& key, Node value) {
    if (key.value == "<<" && !key.is_text) {
      const std::vector<Node> maps = value.is(Kind::list) ? value.items : std::vector{value};
      map.merged.insert(map.merged.end(), maps.begin(), maps.end());
      return;
    }
    if (const Node* earlier = map.node.find(key.value)) {
      key.refuse(text("duplicate key ", shown(key.value), ", first given at ", earlier->place));
    }
    value.place = key.place;
    map.node.set(key.value, std::move(value));
  }

  std::string name_;
  bool numbered_;
  std::filesystem::path base_;
  std::vector<Open> open_;
  std::map<YAML::anchor_t, Node> anchors_;
  std::size_t values_ = 0;
  Node root_;
};

// yaml-cpp misreads a block that is indented with tabs. Within braces they are harmless.
void refuse_tabs(const Source& source) {
  std::istringstream lines(source.bytes);
  std::int64_t number = 0;
  std::int64_t open = 0;
  // Within a block of text, after | or >, a tab that follows the block's spaces is text.
  const std::regex opens_block(R"((^|\s)[|>][-+0-9]{0,2}\s*$)");
  std::optional<std::size_t> block;  // How far the line that opened it is indented.
  for (std::string line; std::getline(lines, line);) {
    ++number;
    const std::size_t spaces = line.find_first_not_of(" \r");
    if (block && spaces > *block) {
      continue;
    }
    line = line.substr(0, line.find('#'));
    const std::string end = line.substr(0, line.find_last_not_of(" \t\r") + 1);
    block = std::regex_search(end.substr(end.size() - std::min<std::size_t>(end.size(), 5)),
                              opens_block)
                ? std::optional(spaces)
                : std::nullopt;
    const std::size_t start = line.find_first_not_of(" \t");
    if (open <= 0 && start != std::string::npos && line.find('\t') < start) {
      throw InputError(text(source.name, ":", number, ": YAML is indented with spaces, not tabs"));
    }
    for (const char c : line) {
      open += c == '{' || c == '[' ? 1 : c == '}' || c == ']' ? -1 : 0;
    }
  }
}

void emit(const Node& node, YAML::Emitter& out) {
  if (node.is(Kind::null)) {
    out << YAML::Null;
  } else if (node.is(Kind::scalar)) {
    bool truth = false;
    const bool mistakable = parse_number(node.value).has_value() ||
                            YAML::convert<bool>::decode(YAML::Node(node.value), truth);
    if (node.is_text && mistakable) {
      out << YAML::DoubleQuoted;
    }
    out << (node.path->empty() ? node.value : node.path->string());
  } else if (node.is(Kind::list)) {
    const bool plain =
        std::ranges::all_of(node.items, [](auto& item) { return item.items.empty(); });
    out << (plain ? YAML::Flow : YAML::Block) << YAML::BeginSeq;
    for (const Node& item : node.items) {
      emit(item, out);
    }
    out << YAML::EndSeq;
  } else {
    out << YAML::BeginMap;
    for (const Node& item : node.items) {
      if (!item.inherited) {
        emit(item, out << YAML::Key << item.key << YAML::Value);
      }
    }
    out << YAML::EndMap;
  }
}

}  // namespace

Node read_yaml(const std::filesystem::path& path) {
  const Source source = decoded(read_file(path, most_bytes));
  refuse_tabs(source);
  return TreeBuilder(source.name, true, std::filesystem::absolute(path).parent_path())
      .parse(source.bytes);
}

Node parse_yaml_value(const std::string& yaml, const std::string& place) {
  return TreeBuilder(place, false, std::filesystem::current_path()).parse(yaml);
}

std::string yaml_text(const Node& node) {
  YAML::Emitter out;
  emit(node, out);
  return std::string(out.c_str()) + "\n";
}

}  // namespace dingo
