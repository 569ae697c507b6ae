#include "dingo/cluster/parcel.h"

#include <algorithm>
#include <functional>

namespace dingo {

std::vector<std::int64_t> Parcel::bytes() const {
  std::vector<std::int64_t> each(std::max<std::size_t>(workers.size(), 1));
  for (const Tensors& fields : pieces) {
    for (const at::Tensor& field : fields) {
      std::ranges::transform(each, bytes_of_each(field), each.begin(), std::plus());
    }
  }
  return each;
}

void write_parcels(PacketWriter& out, const std::vector<Parcel>& parcels) {
  out.count(std::ssize(parcels));
  for (const Parcel& parcel : parcels) {
    for (const std::int64_t count : {parcel.step, parcel.part, parcel.iteration, parcel.serial}) {
      out.count(count);
    }
    out.ranges(parcel.workers);
    out.count(static_cast<std::int64_t>(parcel.cut));
    out.counts(parcel.sizes);
    out.count(static_cast<std::int64_t>(parcel.type));
    out.count(std::ssize(parcel.pieces));
    std::ranges::for_each(parcel.pieces, std::bind_front(&PacketWriter::tensors, &out));
  }
}

std::vector<Parcel> read_parcels(PacketReader& in) {
  std::vector<Parcel> parcels(in.count());
  for (Parcel& parcel : parcels) {
    parcel = {in.count(),  in.count(),
              in.count(),  in.count(),
              in.ranges(), static_cast<Cut>(in.count()),
              in.counts(), static_cast<at::ScalarType>(in.count())};
    parcel.pieces.resize(in.count());
    std::ranges::generate(parcel.pieces, [&] { return in.tensors(); });
  }
  return parcels;
}

}  // namespace dingo
