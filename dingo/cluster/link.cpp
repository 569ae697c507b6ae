#include "dingo/cluster/link.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <numeric>
#include <utility>

#include "dingo/core/error.h"

namespace dingo {
namespace {

/// Integers, bools and sparse tensors are short already, and a single number has nothing to gain.
bool can_be_compressed(const at::Tensor& each) {
  return each.layout() == at::kStrided && each.numel() > each.size(0) &&
         (each.scalar_type() == at::kFloat || each.scalar_type() == at::kDouble);
}

}  // namespace

void Link::open() {
  const std::int64_t d = problem_->start.numel();
  const CompressOptions compress = validated(options).compress;
  up_ = make_compressor(compress.up, d, "compress.up");
  down_ = make_compressor(compress.down, d, "compress.down");
  if (up_) {
    exchange_->forbid_reduces();
    memory.require_room(d * ((compress.up.shift > 0 ? 1 : 0) + (compress.up.feedback ? 1 : 0)));
  }
  layers_.clear();
  std::int64_t begin = 0;
  for (const at::Tensor& parameter : up_ || down_ ? problem_->model->trainable() : Tensors()) {
    if (const std::int64_t size = parameter.numel();
        parameter.dim() > 1 && parameter.size(0) > 1 && size > parameter.size(0)) {
      layers_.push_back({begin, parameter.size(0), size / parameter.size(0)});
    }
    begin += parameter.numel();
  }
}

std::vector<PartForm> Link::forms_of(const Parcel& parcel) const {
  const std::int64_t d = problem_->start.numel();
  const std::int64_t size = c10::multiply_integers(parcel.sizes);
  const at::Device device = problem_->start.device();
  const auto of_vector = [&](std::int64_t length) {
    return PartForm{length, parcel.type, length == d ? layers_ : std::vector<PartForm::Matrix>(), 0,
                    device};
  };
  if (parcel.cut == Cut::expansion && size > d) {
    PartForm gradient = of_vector(d);
    if (layers_.empty()) {
      gradient.matrices = {{0, 1, d}};  // So that low-rank passes it on, and takes the matrix.
    }
    std::vector<PartForm> forms{gradient};
    const auto declared = declared_.find(parcel.step);
    std::int64_t left = size - d;
    for (const auto& [numbers, side] :
         declared == declared_.end() ? std::vector<Piece>{{left, d}} : declared->second) {
      if (std::exchange(left, left - numbers) > 0) {
        forms.push_back({numbers, parcel.type, {{0, 1, numbers}}, side, device});
      }
    }
    return forms;
  }
  const std::int64_t rows = parcel.sizes.size() > 1 ? parcel.sizes[0] : 1;
  if (parcel.cut == Cut::rows || rows == 1 || rows == size) {
    const std::int64_t pieces = parcel.cut == Cut::rows ? rows : 1;
    std::vector<PartForm> forms(pieces, of_vector(size / pieces));
    return forms;
  }
  return {{size, parcel.type, {{0, rows, size / rows}}, 0, device}};
}

at::Tensor Link::pass(bool up, const Parcel& parcel, std::int64_t piece, const PartForm& form,
                      Tensors& fields, const at::Tensor& v) {
  if (form.size == 1) {
    return (fields = v.defined() ? Tensors{v.contiguous()} : fields)[0];
  }
  const CompressorOptions& chosen = up ? options.compress.up : options.compress.down;
  const auto name = [&](char what) {
    return LinkMemory::name_of(up, what, {parcel.step, parcel.part, piece, form.size});
  };
  Compressor::Streams streams;
  const std::string purpose = text(name('c'), "/", parcel.serial);
  for (const std::int64_t worker :
       parcel.workers.empty() ? std::vector<std::int64_t>{-1} : parcel.workers) {
    streams.emplace_back(problem_->options.seed, purpose, parcel.iteration, worker);
  }

  const double shift = chosen.shift.value_or(0);
  const at::Tensor h = shift > 0 ? memory.read(name('h'), parcel.workers, form.size) : at::Tensor();
  at::Tensor wanted = v;
  if (v.defined()) {
    wanted = chosen.feedback ? wanted + memory.read(name('e'), parcel.workers, form.size) : wanted;
    wanted = (shift > 0 ? wanted - h : wanted).to(form.type);
    fields = compressor(up)->encode(wanted, form, streams);
  } else if (chosen.feedback && up) {
    memory.read(name('e'), parcel.workers, form.size);  // So that a checkpoint asks for it.
  }
  at::Tensor c = compressor(up)->decode(fields, form, streams);

  // A trial point that the model refuses must not spoil the later messages.
  const at::Tensor finite = c.isfinite().all(1, true);
  if (v.defined() && chosen.feedback) {
    memory.write(name('e'), parcel.workers, at::where(finite, wanted - c, 0));
  }
  if (shift == 0) {
    return c;
  }
  memory.write(name('h'), parcel.workers, at::where(finite, h.add(c, shift), h));
  return (h + c).to(form.type);
}

Parcel Link::pack(bool up, Parcel parcel, const at::Tensor& each) {
  parcel.sizes = each.sizes().slice(1).vec();
  parcel.type = each.scalar_type();
  if (parcel.cut == Cut::exact || !can_be_compressed(each)) {
    parcel.cut = Cut::exact;
    parcel.pieces = {{parcel.opened = each.detach().clone()}};
    return parcel;
  }
  const at::Tensor flat = each.detach().to(problem_->start.device()).flatten(1);
  Tensors received;
  std::int64_t begin = 0;
  for (const PartForm& form : forms_of(parcel)) {
    const at::Tensor v = flat.narrow(1, std::exchange(begin, begin + form.size), form.size);
    received.push_back(
        pass(up, parcel, std::ssize(received), form, parcel.pieces.emplace_back(), v));
  }
  parcel.opened = at::cat(received, 1).view(each.sizes());
  return parcel;
}

at::Tensor Link::unpack(bool up, const Parcel& parcel) {
  if (parcel.opened.defined() || parcel.cut == Cut::exact) {
    return parcel.opened.defined() ? parcel.opened : parcel.pieces[0][0];
  }
  Tensors received;
  for (const PartForm& form : forms_of(parcel)) {
    Tensors fields = parcel.pieces.at(received.size());
    received.push_back(pass(up, parcel, std::ssize(received), form, fields, {}));
  }
  return at::cat(received, 1).unflatten(1, parcel.sizes);
}

void Link::send_down(Request& request, Cut cut, const std::vector<std::int64_t>& worker) {
  if (!down_) {
    return;
  }
  const auto add = [&](std::int64_t step, std::int64_t part, Cut how, const at::Tensor& tensor) {
    const at::Tensor row = (tensor.is_sparse_csr() ? tensor.to_sparse() : tensor).unsqueeze(0);
    request.parcels.push_back(
        pack(false, {step, part, exchange_->iteration(), request.serial, worker, how}, row));
  };
  // Points differ little from one another, whatever request brings them.
  if (request.point.defined()) {
    add(0, Parcel::point, Cut::whole, std::exchange(request.point, {}).flatten());
  }
  std::int64_t part = 0;
  for (const at::Tensor& tensor : std::exchange(request.tensors, {})) {
    add(request.step - first_step, part++, cut, tensor);
  }
}

void Link::receive_down(const Request& request, const std::function<void(const Request&)>& work) {
  if (!down_) {
    return work(request);
  }
  Request own = request;
  own.parcels.clear();
  auto parcel = request.parcels.begin();
  const auto open_for = [&](std::int64_t worker) {
    own.tensors.clear();
    for (; parcel != request.parcels.end() && (worker < 0 || parcel->workers.at(0) == worker);
         ++parcel) {
      const at::Tensor tensor = dense(unpack(false, *parcel))[0].clone();
      if (parcel->part == Parcel::point) {
        own.point = points_[worker] = tensor;
      } else {
        own.tensors.push_back(tensor);
      }
    }
  };
  if (!options.compress.down.remembers() || request.workers.empty()) {
    open_for(-1);
    return work(own);
  }
  for (const std::int64_t worker : request.workers) {
    open_for(worker);
    own.workers = {worker};
    own.point = points_[points_.contains(worker) ? worker : -1];
    work(own);
  }
}

Answer Link::send_up(const Request& request, const Members& members, const Reply& reply, Cut cut) {
  if (!up_) {
    return Answer::of(members, reply, problem_->start.options(), request.remote);
  }
  Shipment shipment{members};
  for (const ReplyPart& part : reply) {
    const std::int64_t number = std::ssize(shipment.kinds);
    require_one_each(part, number, std::ssize(members.workers));
    shipment.kinds.push_back(part.kind);
    auto first = members.workers.begin();
    for (const at::Tensor& block : part.blocks) {
      for (const at::Tensor& some :
           up_->takes_one() && can_be_compressed(block) ? block.split(1) : Tensors{block}) {
        const Parcel address{request.step - first_step,
                             number,
                             request.iteration,
                             request.serial,
                             {first, first + some.size(0)},
                             part.exact ? Cut::exact : cut};
        shipment.parcels.push_back(pack(true, address, some));
        first += some.size(0);
      }
    }
  }
  if (problem_->transport->rank() == 0) {
    return answer_of(shipment);
  }
  Answer answer;
  for (Parcel& parcel : shipment.parcels) {
    parcel.opened.reset();
  }
  answer.shipments.push_back(std::move(shipment));
  return answer;
}

Answer Link::answer_of(const Shipment& shipment) {
  Reply reply(shipment.kinds.size());
  std::vector<std::vector<std::int64_t>> bytes(reply.size());
  for (const Parcel& parcel : shipment.parcels) {
    reply[parcel.part].blocks.push_back(unpack(true, parcel));
    std::ranges::copy(parcel.bytes(), std::back_inserter(bytes[parcel.part]));
  }
  std::vector<std::int64_t> sent(shipment.members.workers.size());
  for (std::size_t k = 0; k < reply.size(); ++k) {
    reply[k].kind = shipment.kinds[k];
    if (reply[k].kind != ReplyPart::Kind::gathered && reply[k].blocks.size() > 1) {
      reply[k].blocks = {at::cat(reply[k].blocks)};
    }
    std::ranges::transform(sent, bytes[k], sent.begin(), std::plus());
  }
  Answer answer = Answer::of(shipment.members, reply, problem_->start.options(), false);
  answer.counters.bytes = std::reduce(sent.begin(), sent.end());
  answer.counters.largest_bytes = std::ranges::max(sent);
  return answer;
}

void Link::receive_up(Answer& answer) {
  for (const Shipment& shipment : std::exchange(answer.shipments, {})) {
    answer.join(answer_of(shipment));
  }
}

}  // namespace dingo
