#include <limits>

#include "tests/handlers/chunked/plain_array.hpp"
#include "tests/support/catch.hpp"

namespace datacache::testing {
namespace {

TEST_CASE("a chunked array opens by name after a restart, with its options") {
    const TempDirectory directory;
    const CacheId id{"study", "dose"};
    {
        DataCache cache{chunked_options(directory)};
        CHECK_FALSE(ChunkedArray::open(cache, id));
        const ChunkedArray dose = ChunkedArray::create(
            cache, id,
            {.dtype = DType::float32, .shape = {3, 200, 200}, .metadata = "Gy", .priority = Priority::high});
        dose.write({{1}, {127, 2}, {5}}, std::array{1.5F, 2.5F});
    }

    Options options = chunked_options(directory);
    options.read_only = true;
    DataCache cache{options};
    const ChunkedArray dose = ChunkedArray::open(cache, id).value();
    CHECK(dose.dtype() == DType::float32);
    CHECK(dose.shape() == Shape{3, 200, 200});
    CHECK(dose.chunk_shape() == Shape{3, 64, 128});
    CHECK(dose.metadata() == "Gy");
    CHECK(dose.options().priority == Priority::high);
    CHECK(dose.read<float>({{1}, {129, 4, -1}, {5}}) == std::vector{0.0F, 2.5F, 1.5F, 0.0F});

    CHECK_ERROR(read_only, dose.fill(dose.whole(), 1.0F));
    CHECK_ERROR(read_only, ChunkedArray::remove(cache, id));
    CHECK_ERROR(read_only, ChunkedArray::create(cache, id, {}));
}

TEST_CASE("a write stores only the chunks that it touches, and a blank chunk takes almost no space") {
    const TempDirectory directory;
    DataCache cache{chunked_options(directory)};
    const ChunkedArray mask = ChunkedArray::create(cache, {"study", "mask"}, {.shape = {275, 512, 512}});
    cache.flush();
    cache.wait_for_scan();
    const Stats before = cache.stats();
    CHECK(before.disk_bytes < 1 << 20);

    for (std::uint64_t edit = 0; edit < 5; ++edit) {
        mask.fill({{edit * 50}, {100}, {100}}, std::uint8_t{1});
        cache.flush();
    }
    CHECK(cache.stats().writes - before.writes == 5);
    CHECK(cache.stats().disk_bytes - before.disk_bytes < 5 * (80 << 10));
}

TEST_CASE("a new array replaces the old one's chunks, and the old handles say so") {
    const TempDirectory directory;
    DataCache cache{chunked_options(directory)};
    const CacheId id{"study", "mask"};
    const ChunkedArray old = ChunkedArray::create(cache, id, {.shape = {100}, .chunk_shape = {10}});
    old.fill(old.whole(), std::uint8_t{7});

    const ChunkedArray next = ChunkedArray::create(cache, id, {.shape = {20}, .chunk_shape = {10}});
    CHECK(next.read<std::uint8_t>(next.whole()) == std::vector<std::uint8_t>(20));
    CHECK(cache.items("study").size() == 3);
    CHECK_ERROR(version_conflict, old.read<std::uint8_t>({{0}}));
    CHECK_ERROR(version_conflict, old.fill({{0, 10}}, std::uint8_t{1}));

    CHECK(ChunkedArray::remove(cache, id));
    CHECK(cache.items("study").empty());
    CHECK_FALSE(ChunkedArray::remove(cache, id));
    CHECK_ERROR(version_conflict, next.read<std::uint8_t>({{0}}));
}

TEST_CASE("the chunks of an array whose description is lost can still be removed") {
    DataCache cache{{.memory_limit = 1 << 20, .watch_pressure = false}};
    static_cast<void>(ChunkedArray::create(cache, {"study", "a"}, {.shape = {30}, .chunk_shape = {10}}));
    static_cast<void>(ChunkedArray::create(cache, {"study", "a#chunk/b"}, {.shape = {1}}));
    cache.remove({"study", "a"});

    CHECK(ChunkedArray::remove(cache, {"study", "a"}));
    CHECK(cache.items("study").size() == 2);
}

TEST_CASE("another item is not taken for a chunked array, and can be replaced by one") {
    DataCache cache{{.memory_limit = 1 << 20, .watch_pressure = false}};
    const CacheId id{"study", "item"};
    Owned<std::uint64_t[]> words = cache.alloc<std::uint64_t[]>(GENERATE(1U, 8U, 1000U));
    std::ranges::fill(words, 0U);
    cache.add(id, std::move(words));

    CHECK_ERROR(type_mismatch, ChunkedArray::open(cache, id));
    CHECK_ERROR(type_mismatch, ChunkedArray::remove(cache, id));
    static_cast<void>(ChunkedArray::create(cache, id, {.shape = {4}}));
    CHECK(ChunkedArray::open(cache, id));
}

TEST_CASE("bad options for a chunked array are refused, and leave the old array alone") {
    DataCache cache{{.memory_limit = 1 << 20, .watch_pressure = false}};
    const CacheId id{"study", "mask"};
    const ChunkedArray old = ChunkedArray::create(cache, id, {.shape = {4}});
    const auto create = [&](const ChunkedArrayOptions& options) {
        return ChunkedArray::create(cache, id, options);
    };

    CHECK_ERROR(invalid_argument, create({.dtype = static_cast<DType>(99)}));
    CHECK_ERROR(invalid_argument, create({.shape = Shape(65, 1)}));
    CHECK_ERROR(invalid_argument, create({.shape = {4, 4}, .chunk_shape = {4}}));
    CHECK_ERROR(invalid_argument, create({.shape = {4}, .chunk_shape = {0}}));
    CHECK_ERROR(invalid_argument, create({.metadata = std::string(max_metadata_bytes + 1, 'x')}));
    CHECK_ERROR(too_large, create({.shape = {1ULL << 40, 1ULL << 40}}));
    CHECK_ERROR(too_large, create({.shape = {1ULL << 60}}));
    CHECK_ERROR(too_large, create({.shape = {1 << 20}, .chunk_shape = {1 << 19}}));
    CHECK_ERROR(missing_codec, create({.compression = Compression::lz4}));
    CHECK_ERROR(invalid_argument, ChunkedArray::create(cache, id, {}, Elements(2)));
    CHECK_ERROR(invalid_argument,
                ChunkedArray::create(cache, {"", std::string(CacheId::max_part_bytes, 'x')}, {}));
    CHECK_ERROR(invalid_argument, ChunkedArray::from_source(cache, id, {}, {}));
    CHECK_ERROR(invalid_argument, ChunkedArray::from_source(cache, id, {}, {[](auto, bool) {}, {1, 1}}));

    CHECK(old.read<std::uint8_t>(old.whole()).size() == 4);
}

TEST_CASE("a box outside a chunked array, or a buffer of the wrong size or type, is refused") {
    DataCache cache{{.memory_limit = 1 << 20, .watch_pressure = false}};
    const ChunkedArray array = ChunkedArray::create(cache, {"study", "mask"}, {.shape = {10, 20}});
    const auto read = [&](const Box& box) { return array.read<std::uint8_t>(box); };
    constexpr std::int64_t longest_step = std::numeric_limits<std::int64_t>::min();

    CHECK_ERROR(invalid_argument, read({{0}}));
    CHECK_ERROR(invalid_argument, read({{10}, {0}}));
    CHECK_ERROR(invalid_argument, read({{0}, {0, 1, 0}}));
    CHECK_ERROR(invalid_argument, read({{0}, {2, 4, -1}}));
    CHECK_ERROR(invalid_argument, read({{0}, {1, unlimited}}));
    CHECK_ERROR(invalid_argument, read({{0}, {5, 3, longest_step}}));
    CHECK_ERROR(invalid_argument, array.plane(2, 0));
    CHECK_ERROR(invalid_argument, array.plane(0, 10));
    CHECK_ERROR(invalid_argument, array.write(array.whole(), std::vector<std::uint8_t>(199)));
    CHECK_ERROR(invalid_argument, array.fill_bytes(array.whole(), Elements(2)));
    CHECK_ERROR(type_mismatch, array.read<std::int8_t>(array.whole()));
    CHECK(std::string{error_of([&] { return read({{0}, {2, 10, 2}}); }).value().what()} ==
          "the range with start 2, count 10 and step 2 leaves axis 1, whose length is 20");

    CHECK(read({{0}, {5, 1, longest_step}}).size() == 1);
    CHECK(read({{10, 0}, {0, 20}}).empty());
}

}  // namespace
}  // namespace datacache::testing
