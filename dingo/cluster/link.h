#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <vector>

#include "dingo/cluster/answer.h"
#include "dingo/cluster/link_memory.h"
#include "dingo/cluster/parcel.h"
#include "dingo/compression/compressor.h"

namespace dingo {

/// One rank's ends of the links between the driver and the workers. It compresses what a method
/// sends, and so serves every method.
class Link {
 public:
  Link(const Problem& problem, Exchange& exchange)
      : memory(problem, exchange), problem_(&problem), exchange_(&exchange) {}

  /// So many numbers, which are a triangle if it has a side.
  struct Piece {
    std::int64_t size = 0;
    std::int64_t side = 0;
  };
  /// What follows the gradient in a task's expansion. A reply may end after any of them.
  void declare(std::int64_t step, std::vector<Piece> pieces) {
    declared_[step - first_step] = std::move(pieces);
  }

  /// Makes the compressors. Throws InputError if the options are impossible.
  void open();
  /// Null in a direction that is not compressed.
  const Compressor* compressor(bool up) const { return (up ? up_ : down_).get(); }
  /// Of a vector like the weights.
  PartForm form_of_weights() const {
    return forms_of({.sizes = {problem_->start.numel()}, .type = problem_->start.scalar_type()})[0];
  }

  /// Fills in a parcel that says only which part it is, from a row of `each` for each of its
  /// workers.
  Parcel pack(bool up, Parcel parcel, const at::Tensor& each);
  /// What the other end takes it for, with the same first dimension.
  at::Tensor unpack(bool up, const Parcel& parcel);

  /// On the driver: puts parcels in the place of the request's point and tensors, for that one
  /// worker or else for all alike. It does nothing unless this direction is compressed.
  void send_down(Request& request, Cut cut, const std::vector<std::int64_t>& worker);
  /// Calls `work` with the request as it has arrived, or with each worker's if they differ.
  void receive_down(const Request& request, const std::function<void(const Request&)>& work);
  /// The answer that these workers' reply makes. On other ranks than the driver's, it holds only
  /// parcels.
  Answer send_up(const Request& request, const Members& members, const Reply& reply, Cut cut);
  /// On the driver: turns those parcels into parts.
  void receive_up(Answer& answer);

  LinkOptions options;  ///< A built-in method's constructor may complete them.
  LinkMemory memory;
  std::int64_t first_step =
      0;  ///< Parts are named from here, whatever other steps an exchange has.

 private:
  std::vector<PartForm> forms_of(const Parcel& parcel) const;
  /// h + c for one piece, after which h has moved. With `v`, this is the sending end, and fills
  /// `fields`.
  at::Tensor pass(bool up, const Parcel& parcel, std::int64_t piece, const PartForm& form,
                  Tensors& fields, const at::Tensor& v);
  Answer answer_of(const Shipment& shipment);

  const Problem* problem_;
  Exchange* exchange_;
  std::shared_ptr<Compressor> up_;
  std::shared_ptr<Compressor> down_;
  std::map<std::int64_t, at::Tensor> points_;  ///< As each worker has received it; -1 for all.
  std::vector<PartForm::Matrix> layers_;       ///< The matrices among the weights.
  std::map<std::int64_t, std::vector<Piece>> declared_;
};

}  // namespace dingo
