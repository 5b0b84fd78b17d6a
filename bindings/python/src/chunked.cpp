// Chunked arrays. A box is a list of (start, count, step).

#include "bindings/python/src/module.hpp"

namespace datacache::python {
namespace {

ChunkedArray::Shape to_shape(const py::tuple& extents) {
    ChunkedArray::Shape shape;
    for (const py::handle extent : extents) {
        shape.push_back(extent.cast<std::uint64_t>());
    }
    return shape;
}

ChunkedArray::Box to_box(const py::list& ranges) {
    ChunkedArray::Box box;
    for (const py::handle each : ranges) {
        const auto range = each.cast<py::tuple>();
        box.push_back(
            {range[0].cast<std::uint64_t>(), range[1].cast<std::uint64_t>(), range[2].cast<std::int64_t>()});
    }
    return box;
}

/// `first_value` is one element, whose dtype is of this `kind`.
std::unique_ptr<Chunked> create_chunked(Cache& cache, py::handle group, py::handle item,
                                        py::handle persistence, const py::tuple& shape,
                                        const py::tuple& chunk_shape, py::handle kind, py::handle first_value,
                                        const py::tuple& item_options) {
    const CacheId id = to_id(group, item, persistence);
    const Buffer value{first_value, PyBUF_SIMPLE};
    const ItemOptions each_chunk = to_item_options(item_options);
    const ChunkedArrayOptions options{.dtype = to_dtype(kind, value.bytes().size()),
                                      .shape = to_shape(shape),
                                      .chunk_shape = to_shape(chunk_shape),
                                      .metadata = each_chunk.metadata,
                                      .priority = each_chunk.priority};
    return std::make_unique<Chunked>(cache.share(),
                                     cache.call(&ChunkedArray::create, id, options, value.bytes()));
}

std::unique_ptr<Chunked> open_chunked(Cache& cache, py::handle group, py::handle item,
                                      py::handle persistence) {
    const std::optional<ChunkedArray> array =
        cache.call(&ChunkedArray::open, to_id(group, item, persistence));
    return array ? std::make_unique<Chunked>(cache.share(), *array) : nullptr;
}

/// Binds a member that takes a box and some bytes.
template <class Member>
auto with_box_and_buffer(Member member, int buffer_flags) {
    return [=](Chunked& self, const py::list& ranges, py::handle values) {
        const ChunkedArray& array = self.get().array;
        const ChunkedArray::Box box = to_box(ranges);
        const Buffer buffer{values, buffer_flags};
        interruptibly([&] { (array.*member)(box, buffer.bytes()); });
    };
}

}  // namespace

void bind_chunked(py::module_& module) {
    py::class_<Chunked> type{module, "Chunked"};
    type.def_static("create", create_chunked);
    type.def_static("open", open_chunked);
    type.def_static("remove", [](Cache& cache, py::handle group, py::handle item, py::handle persistence) {
        return cache.call(&ChunkedArray::remove, to_id(group, item, persistence));
    });
    type.def("describe", [](Chunked& self) {
        const ChunkedArray& array = self.get().array;
        return py::make_tuple(to_tuple(array.shape()), to_numpy_dtype(array.dtype()),
                              to_tuple(array.chunk_shape()), py::bytes{array.metadata()});
    });
    type.def("read", with_box_and_buffer(&ChunkedArray::read_bytes, PyBUF_WRITABLE));
    type.def("write", with_box_and_buffer(&ChunkedArray::write_bytes, PyBUF_SIMPLE));
    type.def("fill", with_box_and_buffer(&ChunkedArray::fill_bytes, PyBUF_SIMPLE));
}

}  // namespace datacache::python
