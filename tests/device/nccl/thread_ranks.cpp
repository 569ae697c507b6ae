#include "tests/device/nccl/thread_ranks.h"

#include <ATen/ATen.h>

#include <atomic>
#include <deque>
#include <map>
#include <mutex>
#include <thread>
#include <utility>

#include "tests/device/nccl/fabric.h"

namespace dingo::testing {
namespace {

struct Post {
  int ranks = 0;
  std::atomic<bool> lost_a_rank = false;
  std::mutex mutex = {};
  std::map<std::pair<int, int>, std::deque<at::Tensor>> boxes = {};  ///< By sender and receiver.
};

class PostTransport final : public Transport {
 public:
  PostTransport(Post& post, int rank, std::shared_ptr<Deadline> deadline)
      : post_(&post), rank_(rank), deadline_(std::move(deadline)) {}

  int rank() const override { return rank_; }
  int size() const override { return post_->ranks; }

  void broadcast(const at::Tensor& tensor) override {
    if (rank_ > 0) {
      return receive(tensor, 0);
    }
    for (int other = 1; other < size(); ++other) {
      send(tensor, other);
    }
  }

  void reduce(const at::Tensor& tensor) override {
    if (rank_ > 0) {
      return send(tensor, 0);
    }
    const at::Tensor part = at::empty_like(tensor);
    for (int other = 1; other < size(); ++other) {
      receive(part, other);
      tensor.add_(part);
    }
  }

  void send(const at::Tensor& tensor, int to) override {
    const std::scoped_lock lock(post_->mutex);
    post_->boxes[{rank_, to}].push_back(tensor.clone());
  }

  void receive(const at::Tensor& tensor, int from) override {
    deadline_->wait("the host's receive", [&] {
      const std::scoped_lock lock(post_->mutex);
      std::deque<at::Tensor>& box = post_->boxes[{from, rank_}];
      if (box.empty()) {
        TORCH_CHECK(!post_->lost_a_rank, "the host has lost a rank");
        return false;
      }
      TORCH_CHECK(tensor.is_cpu() && box.front().is_cpu() && tensor.dtype() == box.front().dtype(),
                  "the host's calls do not match");
      tensor.copy_(box.front().view_as(tensor));
      box.pop_front();
      return true;
    });
  }

 private:
  Post* post_;
  int rank_;
  std::shared_ptr<Deadline> deadline_;
};

}  // namespace

std::vector<std::string> on_thread_ranks(int ranks,
                                         const std::function<void(const ThreadRank&)>& body) {
  reset_fabric();
  Post post{ranks};
  std::vector<std::string> errors(ranks);
  std::vector<std::jthread> threads(ranks);
  for (int rank = 0; rank < ranks; ++rank) {
    threads[rank] = std::jthread([&, rank] {
      const auto deadline = std::make_shared<Deadline>(120);
      try {
        body({rank, deadline, std::make_shared<PostTransport>(post, rank, deadline)});
      } catch (const std::exception& error) {
        errors[rank] = error.what();
        post.lost_a_rank = true;
        report_lost_peer();
      }
    });
  }
  threads.clear();
  return errors;
}

}  // namespace dingo::testing
