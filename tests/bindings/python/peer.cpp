// The C++ side of test_cpp.py. Usage: python_tests_peer write|describe DIRECTORY

#include <algorithm>
#include <complex>
#include <cstdint>
#include <iostream>
#include <limits>
#include <numeric>
#include <string>
#include <string_view>

#include <datacache/datacache.hpp>
#include <datacache/groups.hpp>
#include <datacache/nd_array.hpp>
#include <datacache/string_handler.hpp>

using namespace datacache;

namespace {

struct Marker {
    int position = 0;
};

class MarkerGroup final : public FileGroup<Marker> {
    [[nodiscard]] std::size_t size(const Marker& marker) const override { return sizeof marker; }
    void write(const Marker& marker, Output& out) const override { out.write_value(marker); }
    void read(Marker& marker, Input& in, std::uint32_t) const override { marker = in.read_value<Marker>(); }
};

/// Under its type's name: the type's lowest value, 1 and its highest.
template <class T>
void add_extremes(DataCache& cache) {
    Owned<T[]> array = cache.alloc<T[]>(3);
    array[0] = std::numeric_limits<T>::lowest();
    array[1] = 1;
    array[2] = std::numeric_limits<T>::max();
    cache.add_persistent({"cpp", array_type_name(element_type_of<T>())}, std::move(array),
                         {.metadata = "extremes"});
}

template <class... T>
void add_extremes_of_each(DataCache& cache) {
    (add_extremes<T>(cache), ...);
}

void write_items(DataCache& cache) {
    add_extremes_of_each<std::int8_t, std::int16_t, std::int32_t, std::int64_t, std::uint8_t, std::uint16_t,
                         std::uint32_t, std::uint64_t, float, double>(cache);

    Owned<std::byte[]> bytes = cache.alloc<std::byte[]>(2);
    std::ranges::fill(bytes, std::byte{0xfe});
    cache.add_persistent({"cpp", "bytes"}, std::move(bytes));

    Owned<NdArray> volume = cache.alloc<NdArray>(DType::int16, NdArray::Shape{2, 3, 4});
    std::iota(volume->span<std::int16_t>().begin(), volume->span<std::int16_t>().end(), std::int16_t{-5});
    cache.add_persistent({"cpp", "volume"}, std::move(volume));

    const DType foreign = dtype_of<long double>() == DType::float80 ? DType::float128 : DType::float80;
    cache.add_persistent({"cpp", "foreign"}, cache.alloc<NdArray>(foreign, NdArray::Shape{0}));
    cache.add_persistent({"cpp", "empty"}, cache.alloc<float[]>(0));
    cache.add_persistent({"cpp", "string"}, cache.alloc<std::string>("text"));
    cache.add_persistent({"cpp", "marker"}, cache.alloc<Marker>());
}

template <class T>
void print_if_holds(const NdArray& array) {
    if (array.dtype() == dtype_of<T>()) {
        for (const T& value : array.span<T>()) {
            std::cout << ' ' << value;
        }
    }
}

/// A line for each item of the group "python": its name, and then its dtype, shape and values.
void describe_items(DataCache& cache) {
    for (const CacheId& id : cache.items("python")) {
        std::cout << id.item() << ": ";
        if (cache.info(id)->type == "byte[]") {
            const Ref<std::byte[]> bytes = cache.get<std::byte[]>(id);
            std::cout << std::string_view{reinterpret_cast<const char*>(bytes.data()), bytes.size()} << '\n';
            continue;
        }

        const Ref<NdArray> array = cache.get<NdArray>(id);
        std::cout << to_string(array->dtype());
        for (const std::size_t extent : array->shape()) {
            std::cout << '[' << extent << ']';
        }
        print_if_holds<bool>(*array);
        print_if_holds<std::int16_t>(*array);
        print_if_holds<double>(*array);
        print_if_holds<std::complex<float>>(*array);
        std::cout << '\n';
    }
}

}  // namespace

int main(int argc, char** argv) {
    if (argc != 3) {
        return 2;
    }

    DataCache cache{
        {.directory = argv[2],
         .handlers = {nd_array_handler(), string_handler(), make_handler<MarkerGroup>("marker", 1)}}};
    if (std::string_view{argv[1]} == "write") {
        write_items(cache);
    } else {
        describe_items(cache);
    }
    cache.close();
}
