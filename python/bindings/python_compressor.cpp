#include "python/bindings/python_compressor.h"

#include "dingo/compression/compressor.h"
#include "dingo/core/error.h"

namespace dingo::python {
namespace {

/// A dingo_optim._compressor.Hosted.
class PythonCompressor final : public Compressor {
 public:
  explicit PythonCompressor(const py::object& hosted) : hosted_(hold(hosted)) {}

  Fields encode(const at::Tensor& v, const PartForm& /*form*/, Streams streams) const override {
    return call<Fields>("encode", v, streams.at(0).next());
  }
  at::Tensor decode(const Fields& fields, const PartForm& form, Streams streams) const override {
    return call<at::Tensor>("decode", fields, form.size, streams.at(0).next())
        .to(form.device, form.type);
  }
  std::optional<double> variance(const PartForm& form) const override {
    return call<std::optional<double>>("variance", form.size);
  }
  std::optional<double> contraction(const PartForm& form) const override {
    return call<std::optional<double>>("contraction", form.size);
  }
  bool takes_one() const override { return true; }

 private:
  template <typename Result, typename... Arguments>
  Result call(const char* name, const Arguments&... arguments) const {
    return in_python([&] { return py::cast<Result>(hosted_->attr(name)(arguments...)); });
  }

  Held hosted_;
};

std::shared_ptr<Compressor> configured_compressor(const CompressorOptions& options) {
  try {
    return in_python([&] {
      return std::make_shared<PythonCompressor>(
          py::module_::import("dingo_optim._compressor")
              .attr("Hosted")(options.factory, options.arguments));
    });
  } catch (const PythonError& error) {
    throw InputError(text(options.factory, " fails: ", error.what()));
  }
}

}  // namespace

void bind_compressors(py::module_& module) {
  python_compressor_maker() = configured_compressor;
  module.def("pack_bits", pack_bits);
  module.def("unpack_bits", unpack_bits);
}

}  // namespace dingo::python
