#pragma once

#include <filesystem>
#include <nlohmann/json.hpp>
#include <optional>
#include <string>

namespace dingo {

/// One end of the link between a pool and one of its jobs. The link is two named pipes in a folder,
/// since mpirun passes no open file on to a rank.
class Mailbox {
 public:
  enum class End : std::uint8_t { pool, job };

  /// The pool's end makes the pipes, in the place of any earlier ones.
  Mailbox(const std::filesystem::path& folder, End end);
  ~Mailbox();
  Mailbox(const Mailbox&) = delete;
  Mailbox& operator=(const Mailbox&) = delete;

  void send(const nlohmann::json& message) const;
  /// The next whole message, if one has come or comes within so long.
  std::optional<nlohmann::json> receive(int milliseconds = 0);
  /// For poll.
  int descriptor() const { return in_; }

 private:
  int in_ = -1;
  int out_ = -1;
  std::string unread_;
};

}  // namespace dingo
