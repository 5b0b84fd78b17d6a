#include <sys/mman.h>
#include <unistd.h>

#include <complex>
#include <limits>
#include <string>
#include <vector>

#include <datacache/datacache.hpp>
#include <datacache/nd_array.hpp>
#include <datacache/string_handler.hpp>

#include "tests/handlers/fixtures.hpp"
#include "tests/support/catch.hpp"

namespace datacache::testing {
namespace {

using namespace std::string_literals;
using Shape = NdArray::Shape;

static_assert(dtype_of<bool>() == DType::boolean && dtype_of<char>() == DType::int8);
static_assert(dtype_of<std::int64_t>() == DType::int64 && dtype_of<std::uint16_t>() == DType::uint16);
static_assert(dtype_of<float>() == DType::float32 && dtype_of<double>() == DType::float64);
static_assert(dtype_of<std::complex<float>>() == DType::complex64);
static_assert(dtype_of<std::complex<double>>() == DType::complex128);

Shape shape_of(const NdArray& array) {
    return {array.shape().begin(), array.shape().end()};
}

std::string contents_of(const NdArray& array) {
    return {reinterpret_cast<const char*>(array.bytes().data()), array.bytes().size()};
}

void fill(NdArray& array) {
    numbered_text(array.bytes().size())
        .copy(reinterpret_cast<char*>(array.bytes().data()), std::string::npos);
}

Record nd_array_record(std::uint8_t dtype, const std::vector<std::uint64_t>& extents,
                       const std::string& elements) {
    Record record;
    record.write_value<std::uint64_t>(dtype | extents.size() << 8U);
    record.write(std::as_bytes(std::span{extents}));
    record.contents += elements;
    return record;
}

NdArray read_nd_array(Record record, std::uint32_t version = 1) {
    NdArray array;
    nd_array_handler()->create_group()->read_object(&array, record, version);
    return array;
}

TEST_CASE("strings of any bytes survive a restart") {
    const std::string text = GENERATE(""s, "a\0\xff\r\n"s, numbered_text(1'000'000));
    const TempDirectory directory;
    const Options options = handler_options(directory, string_handler());
    {
        DataCache cache{options};
        cache.add_persistent({"g", "text"}, cache.alloc<std::string>(text));
    }

    DataCache cache{options};
    static_cast<void>(cache.alloc<std::string>(2'000'000U, 'x'));
    const Ref<std::string> read = cache.get<std::string>({"g", "text"});
    REQUIRE(read);
    CHECK((*read == text));
    CHECK(read.type() == "string");
    CHECK(read->capacity() < text.size() + 100);  // Not that of the pooled string.
}

TEST_CASE("an NdArray gives typed, aligned access to its elements") {
    NdArray array{DType::int16, Shape{2, 3}};
    CHECK(array.size() == 6);
    CHECK(array.span<std::int16_t>().size() == 6);
    CHECK(reinterpret_cast<std::uintptr_t>(array.bytes().data()) % 64 == 0);
    CHECK_ERROR(type_mismatch, array.span<std::uint16_t>());

    array.assign(dtype_of<std::complex<long double>>(), Shape{});
    CHECK(array.bytes().size() == sizeof(std::complex<long double>));
    CHECK(dtype_bytes(dtype_of<long double>()) == sizeof(long double));
}

TEST_CASE("an NdArray copies deeply, and is blank once moved from") {
    NdArray array{DType::uint8, Shape{GENERATE(5U, 100'000U)}};
    fill(array);
    const NdArray copy = array;
    const NdArray moved = std::move(array);

    CHECK((contents_of(copy) == contents_of(moved)));
    CHECK(copy.bytes().data() != moved.bytes().data());
    CHECK(shape_of(array) == Shape{0});  // NOLINT(bugprone-use-after-move)
    CHECK(array.bytes().empty());
}

TEST_CASE("an NdArray keeps its memory only for about the same size") {
    NdArray array{DType::uint8, Shape{1'000'000}};
    const std::byte* const memory = array.bytes().data();
    array.clear();
    array.assign(DType::float32, Shape{500, 490});
    CHECK(array.bytes().data() == memory);

    array.assign(DType::uint8, Shape{10});
    CHECK(array.memory_bytes() < 1000);
}

TEST_CASE("an impossible NdArray is refused") {
    constexpr std::size_t half = std::numeric_limits<std::size_t>::max() / 2 + 1;
    NdArray array;
    CHECK_ERROR(too_large, array.assign(DType::uint8, Shape{half, 2}));
    CHECK_ERROR(too_large, array.assign(DType::complex256, Shape{half / 16}));
    CHECK_ERROR(too_large, array.assign(DType::uint8, Shape{0, half, half}));
    CHECK_ERROR(invalid_argument, array.assign(DType::uint8, Shape(65, 1)));
    CHECK_ERROR(invalid_argument, array.assign(static_cast<DType>(18), Shape{1}));
    CHECK(shape_of(array) == Shape{0});
}

TEST_CASE("NdArrays of every dtype and odd shapes survive a restart") {
    const std::vector<Shape> shapes{{}, {0}, {3, 0, 2}, {7}, {40, 30, 3}, Shape(64, 1)};
    const auto each_array = [&](const auto& visit) {
        for (int number = 1; dtype_bytes(static_cast<DType>(number)) != 0; ++number) {
            for (std::size_t index = 0; index < shapes.size(); ++index) {
                const auto dtype = static_cast<DType>(number);
                visit(CacheId{to_string(dtype), std::to_string(index)}, dtype, shapes[index]);
            }
        }
    };
    const TempDirectory directory;
    const Options options = handler_options(directory, nd_array_handler());
    {
        DataCache cache{options};
        each_array([&](const CacheId& id, DType dtype, const Shape& shape) {
            Owned<NdArray> array = cache.alloc<NdArray>(dtype, shape);
            fill(*array);
            cache.add_persistent(id, std::move(array));
        });
    }

    DataCache cache{options};
    CHECK(cache.groups().size() == 17);
    each_array([&](const CacheId& id, DType dtype, const Shape& shape) {
        const Ref<NdArray> array = cache.get<NdArray>(id);
        REQUIRE(array);
        CHECK(array->dtype() == dtype);
        CHECK(shape_of(*array) == shape);
        CHECK((contents_of(*array) == numbered_text(array->size() * dtype_bytes(dtype))));
    });
}

TEST_CASE("an NdArray's record has the documented format") {
    NdArray array{DType::uint16, Shape{1, 2}};
    array.span<std::uint16_t>()[0] = 0x0102;
    array.span<std::uint16_t>()[1] = 0x0304;
    Record record;
    nd_array_handler()->create_group()->write_object(&array, record);

    CHECK(record.contents == "\6\2\0\0\0\0\0\0\1\0\0\0\0\0\0\0\2\0\0\0\0\0\0\0\2\1\4\3"s);
}

TEST_CASE("a large NdArray's record follows each change of its shape") {
    const auto check_record = [](NdArray& array, std::uint8_t dtype) {
        fill(array);
        Record record;
        nd_array_handler()->create_group()->write_object(&array, record);
        const std::vector<std::uint64_t> extents{array.shape().begin(), array.shape().end()};
        CHECK((record.contents == nd_array_record(dtype, extents, contents_of(array)).contents));
    };
    Shape deepest(NdArray::max_dimensions, 1);
    deepest.back() = 65'536;

    NdArray array{DType::uint8, deepest};
    check_record(array, 5);
    array.assign(DType::int16, Shape{128, 256});
    check_record(array, 2);
    NdArray copy = array;
    check_record(copy, 2);
    NdArray moved = std::move(copy);
    check_record(moved, 2);

    // Just too small to be written in place, in memory that was large enough.
    array.assign(DType::uint8, Shape{65'535});
    check_record(array, 5);
}

TEST_CASE("a large NdArray's elements take no memory until they are touched", "[native]") {
    NdArray array{DType::uint8, Shape{4 << 20}};
    const auto page_bytes = static_cast<std::size_t>(::sysconf(_SC_PAGESIZE));
    std::byte* const inside = array.bytes().data() + (1 << 20);
    std::byte* const page = inside - reinterpret_cast<std::uintptr_t>(inside) % page_bytes;

    unsigned char is_resident = 1;
    REQUIRE(::mincore(page, page_bytes, &is_resident) == 0);
    CHECK((is_resident & 1U) == 0);
}

TEST_CASE("nothing in an NdArray's record is trusted") {
    CHECK(contents_of(read_nd_array(nd_array_record(0, {3}, "\0\1\7"s))) == "\0\1\1"s);

    CHECK_ERROR(damaged, read_nd_array({}));
    CHECK_ERROR(damaged, read_nd_array(nd_array_record(18, {1}, "a")));
    CHECK_ERROR(damaged, read_nd_array(nd_array_record(5, {2}, "a")));
    CHECK_ERROR(damaged, read_nd_array(nd_array_record(5, {1}, "ab")));
    CHECK_ERROR(damaged, read_nd_array(nd_array_record(5, {1U << 30U}, "a")));
    CHECK_ERROR(damaged, read_nd_array(nd_array_record(5, {1U << 16U, 1U << 24U, 1U << 24U}, "")));
    CHECK_ERROR(damaged, read_nd_array(nd_array_record(5, std::vector<std::uint64_t>(65, 1), "a")));
    CHECK_ERROR(unsupported, read_nd_array(nd_array_record(5, {1}, "a"), 2));
}

TEST_CASE("an NdArray is charged to the budget before it is filled") {
    const TempDirectory directory;
    Options options = handler_options(directory, nd_array_handler());
    options.allocation_timeout = {};
    DataCache cache{options};
    cache.add({"g", "small"}, cache.alloc<NdArray>(DType::uint8, Shape{10}));

    CHECK_ERROR(out_of_memory, cache.alloc<NdArray>(DType::uint8, Shape{200 << 20}));
    CHECK(cache.contains({"g", "small"}));

    const Owned<NdArray> first = cache.alloc<NdArray>(DType::uint8, Shape{5 << 20});
    CHECK(cache.stats().owned_bytes >= 5 << 20);
    CHECK_FALSE(cache.try_alloc<NdArray>(DType::uint8, Shape{5 << 20}));
}

}  // namespace
}  // namespace datacache::testing
