#include "experiments/pool/mailbox.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstring>
#include <system_error>

// A message is its length as a size_t, and then CBOR.

namespace dingo {
namespace {

/// For reading and writing, so that opening it waits for nobody.
int open_pipe(const std::filesystem::path& path, bool make, int flags) {
  if (make) {
    std::filesystem::remove(path);
    mkfifo(path.c_str(), 0600);
  }
  const int descriptor = open(path.c_str(), O_RDWR | O_CLOEXEC | flags);
  if (descriptor < 0) {
    throw std::system_error(errno, std::generic_category(), "cannot open " + path.string());
  }
  return descriptor;
}

}  // namespace

Mailbox::Mailbox(const std::filesystem::path& folder, End end)
    : in_(open_pipe(folder / (end == End::pool ? "reports" : "errands"), end == End::pool,
                    O_NONBLOCK)),
      out_(open_pipe(folder / (end == End::pool ? "errands" : "reports"), end == End::pool, 0)) {}

Mailbox::~Mailbox() {
  close(in_);
  close(out_);
}

void Mailbox::send(const nlohmann::json& message) const {
  std::string bytes(sizeof(std::size_t), 0);
  nlohmann::json::to_cbor(message, bytes);
  const std::size_t size = bytes.size();
  std::memcpy(bytes.data(), &size, sizeof size);
  for (std::string_view left = bytes; !left.empty();) {
    const ssize_t written = write(out_, left.data(), left.size());
    if (written < 0 && errno != EINTR) {
      throw std::system_error(errno, std::generic_category(), "cannot write to the pool's pipe");
    }
    left.remove_prefix(written < 0 ? 0 : written);
  }
}

std::optional<nlohmann::json> Mailbox::receive(int milliseconds) {
  pollfd waiting{in_, POLLIN, 0};
  poll(&waiting, 1, unread_.empty() ? milliseconds : 0);
  std::array<char, 1 << 16> buffer{};
  for (ssize_t count = 0; (count = read(in_, buffer.data(), buffer.size())) > 0;) {
    unread_.append(buffer.data(), count);
  }
  std::size_t size = sizeof size;
  if (unread_.size() >= size) {
    std::memcpy(&size, unread_.data(), sizeof size);
  }
  if (unread_.size() < size) {
    return std::nullopt;
  }
  nlohmann::json message =
      nlohmann::json::from_cbor(std::string_view(unread_).substr(sizeof size, size - sizeof size));
  unread_.erase(0, size);
  return message;
}

}  // namespace dingo
