#include "dingo/cluster/replies.h"

#include <ATen/ATen.h>

#include "dingo/core/error.h"

namespace dingo {

ReplyPart gathered(const Tensors& each) {
  ReplyPart part{ReplyPart::Kind::gathered, {}};
  for (const at::Tensor& one : each) {
    part.blocks.push_back(one.unsqueeze(0));
  }
  return part;
}

const at::Tensor& Replies::operator[](std::size_t k) const {
  if (k >= parts.size()) {
    throw InputError(
        text("the workers replied with ", parts.size(), " parts, so there is no part ", k));
  }
  if (ragged.contains(k)) {
    throw InputError(text("the workers' shapes or types differ in part ", k,
                          " of the reply; use each(", k, ")"));
  }
  return parts[k];
}

Tensors Replies::each(std::size_t k) const {
  return ragged.contains(k) ? ragged.at(k) : (*this)[k].unbind();
}

}  // namespace dingo
