// Streams. The package lets one thread at a time use each.

#include "bindings/python/src/module.hpp"

namespace datacache::python {
namespace {

using Reader = ProcessBound<StreamReader>;
using Writer = ProcessBound<StreamWriter>;

std::unique_ptr<Reader> open_reader(Cache& cache, py::handle group, py::handle item, py::handle persistence) {
    StreamReader reader = cache.call(&DataCache::open_reader, to_id(group, item, persistence));
    return reader ? std::make_unique<Reader>(std::move(reader)) : nullptr;
}

std::unique_ptr<Writer> open_writer(Cache& cache, py::handle group, py::handle item, py::handle persistence,
                                    std::uint64_t expected_size, const py::tuple& options) {
    return std::make_unique<Writer>(cache.call(&DataCache::open_writer, to_id(group, item, persistence),
                                               expected_size, to_item_options(options)));
}

}  // namespace

void bind_streams(py::module_& module) {
    py::class_<Reader> reader{module, "Reader"};
    reader.def_static("open", open_reader);
    reader.def("size", [](Reader& self) { return self.get().size(); });
    reader.def("metadata", [](Reader& self) { return py::bytes{std::string{self.get().metadata()}}; });
    reader.def("read", [](Reader& self, std::uint64_t offset, py::handle out) {
        StreamReader& stream = self.get();
        const Buffer buffer{out, PyBUF_WRITABLE};
        return interruptibly([&] { return stream.read(offset, buffer.bytes()); });
    });

    py::class_<Writer> writer{module, "Writer"};
    writer.def(py::init(&open_writer));
    writer.def("size", [](Writer& self) { return self.get().size(); });
    writer.def("write", [](Writer& self, py::handle bytes) {
        StreamWriter& stream = self.get();
        const Buffer buffer{bytes, PyBUF_SIMPLE};
        interruptibly([&] { stream.write(buffer.bytes()); });
        return buffer.bytes().size();
    });
    writer.def("commit", [](Writer& self) {
        await_interruptibly(
            [stream = std::make_shared<StreamWriter>(std::move(self.get()))] { stream->commit(); });
    });
}

}  // namespace datacache::python
