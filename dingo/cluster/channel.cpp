#include "dingo/cluster/channel.h"

#include <utility>

#include "dingo/cluster/exchange.h"

namespace dingo {

Channel::Channel(Transport& transport, const at::Tensor& like)
    : exchange_(std::make_shared<Exchange>(transport, like)), type_(like.scalar_type()) {}

std::int64_t Channel::add(Handler handler) {
  return add_in(type_, std::move(handler));
}

std::int64_t Channel::add_in(at::ScalarType type, Handler handler) {
  const auto step = [type, handler = std::move(handler)](const Request& request) {
    return Answer::of(handler(request.message()), type);
  };
  return exchange_->add(step, {.reducible = true});
}

Message Channel::call(std::int64_t handler, const Message& request) {
  return exchange_->call(Request::of(handler, request)).message();
}

void Channel::close(std::int64_t code) {
  exchange_->close(code);
}

void Channel::abandon(const std::exception_ptr& error) {
  exchange_->abandon(error);
}

std::int64_t Channel::serve() {
  return exchange_->serve();
}

}  // namespace dingo
