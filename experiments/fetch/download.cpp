#include "experiments/fetch/download.h"

#include <curl/curl.h>
#include <openssl/evp.h>
#include <unistd.h>

#include <array>
#include <chrono>
#include <exception>
#include <iomanip>
#include <memory>
#include <stdexcept>
#include <thread>

#include "dingo/core/error.h"
#include "dingo/data/storage.h"
#include "experiments/support/files.h"
#include "experiments/support/log.h"
#include "experiments/support/status_line.h"

namespace dingo {
namespace {

struct Fault {
  std::string message;  ///< Empty if all went well.
  bool lasting = false;
};

/// One attempt.
class Transfer {
 public:
  explicit Transfer(const std::filesystem::path& path)
      : name_(path.filename().string()), file_(path, false) {
    if (!curl_ || !hash_ || EVP_DigestInit_ex(hash_.get(), EVP_sha256(), nullptr) != 1) {
      throw std::runtime_error("cannot start libcurl or SHA-256");
    }
  }

  Fault get(const std::string& url, const std::string& sha256) {
    CURL* curl = curl_.get();
    std::array<char, CURL_ERROR_SIZE> detail{};
    curl_easy_setopt(curl, CURLOPT_URL, url.c_str());
    curl_easy_setopt(curl, CURLOPT_ERRORBUFFER, detail.data());
    curl_easy_setopt(curl, CURLOPT_USERAGENT, "dingo");
    curl_easy_setopt(curl, CURLOPT_FOLLOWLOCATION, 1L);
    curl_easy_setopt(curl, CURLOPT_MAXREDIRS, 10L);
    curl_easy_setopt(curl, CURLOPT_FAILONERROR, 1L);
    curl_easy_setopt(curl, CURLOPT_CONNECTTIMEOUT, 30L);
    curl_easy_setopt(curl, CURLOPT_LOW_SPEED_LIMIT, 100L);
    curl_easy_setopt(curl, CURLOPT_LOW_SPEED_TIME, 60L);
    curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, &Transfer::receive);
    curl_easy_setopt(curl, CURLOPT_WRITEDATA, this);
    const CURLcode result = curl_easy_perform(curl);
    if (write_error_) {
      std::rethrow_exception(write_error_);
    }
    if (result != CURLE_OK) {
      long status = 0;
      curl_easy_getinfo(curl, CURLINFO_RESPONSE_CODE, &status);
      return {detail[0] != 0 ? detail.data() : curl_easy_strerror(result),
              (status / 100 == 4 && status != 408 && status != 429) ||
                  result == CURLE_URL_MALFORMAT || result == CURLE_UNSUPPORTED_PROTOCOL};
    }
    file_.sync();
    const std::string actual = digest();
    return {actual == sha256 || sha256.empty()
                ? ""
                : text("its SHA-256 checksum is ", actual, ", not ", sha256)};
  }

 private:
  static std::size_t receive(char* data, std::size_t size, std::size_t count, void* self) {
    auto* transfer = static_cast<Transfer*>(self);
    try {
      transfer->keep({data, size * count});
      return size * count;
    } catch (...) {  // An exception must not pass through libcurl.
      transfer->write_error_ = std::current_exception();
      return 0;
    }
  }

  void keep(std::string_view bytes) {
    file_.write(bytes);
    EVP_DigestUpdate(hash_.get(), bytes.data(), bytes.size());
    received_ += static_cast<double>(bytes.size());
    curl_off_t length = -1;
    curl_easy_getinfo(curl_.get(), CURLINFO_CONTENT_LENGTH_DOWNLOAD_T, &length);
    const auto total = static_cast<double>(length);
    status_.update(
        name_ + ": " + size_text(received_) + (total > 0 ? " of " + size_text(total) : ""),
        total > 0 ? received_ / total : 0);
  }

  std::string digest() {
    std::array<unsigned char, 32> bytes{};
    EVP_DigestFinal_ex(hash_.get(), bytes.data(), nullptr);
    std::string digits;
    for (const int byte : bytes) {
      digits += text(std::hex, std::setw(2), std::setfill('0'), byte);
    }
    return digits;
  }

  std::string name_;
  OutputFile file_;
  std::unique_ptr<CURL, decltype(&curl_easy_cleanup)> curl_{curl_easy_init(), curl_easy_cleanup};
  std::unique_ptr<EVP_MD_CTX, decltype(&EVP_MD_CTX_free)> hash_{EVP_MD_CTX_new(), EVP_MD_CTX_free};
  StatusLine status_{isatty(STDOUT_FILENO) != 0};
  double received_ = 0;
  std::exception_ptr write_error_;
};

}  // namespace

void download(const std::string& url, const std::string& sha256,
              const std::filesystem::path& path) {
  constexpr int attempts = 3;
  for (int attempt = 1;; ++attempt) {
    const Fault fault = Transfer(path).get(url, sha256);
    if (fault.message.empty()) {
      return;
    }
    if (fault.lasting || attempt == attempts) {
      throw std::runtime_error(text("cannot download ", url, ": ", fault.message,
                                    ". Try --mirror URL, or --from with a copy that you have"));
    }
    log_warning(text(url, ": ", fault.message, "; trying again"));
    std::this_thread::sleep_for(std::chrono::seconds(attempt));
  }
}

}  // namespace dingo
