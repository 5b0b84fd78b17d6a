// Runs seeded operations on a chunked array and on a plain one, and compares them.

#include <thread>

#include "tests/handlers/chunked/plain_array.hpp"
#include "tests/support/catch.hpp"

namespace datacache::testing {
namespace {

std::uint64_t below(std::uint64_t limit, std::mt19937_64& random) {
    return random() % limit;
}

Box random_box(const Shape& shape, std::mt19937_64& random) {
    Box box;
    for (const std::uint64_t extent : shape) {
        if (extent == 0 || below(4, random) == 0) {
            box.push_back({0, extent});
            continue;
        }
        const std::uint64_t start = below(extent, random);
        const std::uint64_t spacing = below(2, random) == 0 ? 1 : 1 + below(extent, random);
        const bool is_reversed = below(4, random) == 0;
        const std::uint64_t most = (is_reversed ? start : extent - 1 - start) / spacing + 1;
        const auto step = static_cast<std::int64_t>(spacing);
        box.push_back(
            {start, below(30, random) == 0 ? 0 : 1 + below(most, random), is_reversed ? -step : step});
    }
    return box;
}

ChunkedArrayOptions random_array_options(std::mt19937_64& random) {
    ChunkedArrayOptions options{.dtype = static_cast<DType>(below(18, random))};
    const auto dimensions = static_cast<std::size_t>(below(6, random));
    const std::uint64_t longest = std::array<std::uint64_t, 6>{1, 600, 60, 18, 9, 6}[dimensions];
    for (std::size_t axis = 0; axis < dimensions; ++axis) {
        const std::uint64_t extent = below(40, random) == 0 ? 0 : 1 + below(longest, random);
        options.shape.push_back(extent);
        options.chunk_shape.push_back(1 + extent / 6 + below(extent / 2 + 2, random));
    }
    return options;
}

/// One write, fill or read of a random box, on both.
void random_operation(const ChunkedArray& array, PlainArray& model, std::mt19937_64& random) {
    const Box box = random_box(array.shape(), random);
    const std::size_t width = dtype_bytes(array.dtype());
    switch (below(4, random)) {
        case 0: {
            const Elements values = random_elements(array.size_of(box) * width, random);
            array.write_bytes(box, values);
            model.write(box, values);
            break;
        }
        case 1: {
            const Elements value = random_elements(width, random);
            array.fill_bytes(box, value);
            model.write(box, value);
            break;
        }
        default:
            REQUIRE((elements_of(array, box) == model.read(box)));
    }
}

TEST_CASE("a chunked array of any type and shape behaves as a plain one, across restarts") {
    const TempDirectory directory;
    std::optional<DataCache> cache{std::in_place, chunked_options(directory)};
    const CacheId id{"study", "array"};

    for (std::uint64_t seed = 0; seed < 120; ++seed) {
        CAPTURE(seed);
        std::mt19937_64 random{seed};
        const ChunkedArrayOptions options = random_array_options(random);
        const Elements value = random_elements(dtype_bytes(options.dtype), random);
        ChunkedArray array = ChunkedArray::create(*cache, id, options, value);
        PlainArray model{options.dtype, options.shape};
        model.write(array.whole(), value);

        for (int step = 0; step < 40; ++step) {
            if (step == 20 && seed % 8 == 0) {
                cache.emplace(chunked_options(directory));
                array = ChunkedArray::open(*cache, id).value();
            }
            random_operation(array, model, random);
        }
        REQUIRE((elements_of(array, array.whole()) == model.bytes));
    }
}

TEST_CASE("a chunked array with a source behaves as a plain one, whatever unedited chunks are lost") {
    DataCache cache{{.memory_limit = 8 << 20, .watch_pressure = false}};
    for (std::uint64_t seed = 0; seed < 80; ++seed) {
        CAPTURE(seed);
        std::mt19937_64 random{seed};
        ChunkedArrayOptions options = random_array_options(random);
        options.metadata = std::to_string(seed);
        PlainArray original{options.dtype, options.shape};
        original.bytes = random_elements(original.bytes.size(), random);
        Shape block_shape;
        for (const std::uint64_t extent : options.shape) {
            block_shape.push_back(below(extent + 2, random));
        }

        const ChunkedArray array =
            ChunkedArray::from_source(cache, {"study", "array"}, options, original.source(block_shape));
        PlainArray model = original;
        for (int step = 0; step < 20; ++step) {
            random_operation(array, model, random);
            const std::string chunk = std::to_string(below(8, random));
            if (!cache.contains({"study", "array#edited-permanent/" + chunk, Persistence::eternal})) {
                cache.remove({"study", "array#chunk/" + chunk});
            }
        }
        CHECK(array.load_all());
        REQUIRE((elements_of(array, array.whole()) == model.bytes));
    }
}

TEST_CASE("the planes of an array six times the budget equal those cut from the whole") {
    const TempDirectory directory;
    DataCache cache{chunked_options(directory)};
    std::mt19937_64 random{1};
    PlainArray model{DType::int16, {100, 170, 190}};
    model.bytes = random_elements(model.bytes.size(), random);

    const ChunkedArray array =
        ChunkedArray::create(cache, {"study", "ct"}, {.dtype = DType::int16, .shape = {100, 170, 190}});
    CHECK(array.chunk_shape() == Shape{32, 32, 32});
    array.write_bytes(array.whole(), model.bytes);

    for (std::size_t axis = 0; axis < 3; ++axis) {
        for (std::uint64_t index = 0; index < array.shape()[axis]; index += 11) {
            CAPTURE(axis, index);
            const Box plane = array.plane(axis, index);
            REQUIRE((elements_of(array, plane) == model.read(plane)));
        }
    }
    CHECK((elements_of(array, array.whole()) == model.bytes));
    CHECK(cache.stats().peak_memory_bytes <= 1 << 20);
}

TEST_CASE("threads that write different elements of the same chunks lose none of them") {
    const TempDirectory directory;
    DataCache cache{chunked_options(directory)};
    const CacheId id{"study", "mask"};
    constexpr std::uint32_t writers = 4;
    constexpr std::uint32_t rounds = 60;
    const ChunkedArrayOptions options{.dtype = DType::uint32, .shape = {rounds, 64}, .chunk_shape = {16, 16}};
    const PlainArray zeros{options.dtype, options.shape};

    const bool has_source = GENERATE(false, true);
    const ChunkedArray array = has_source
                                   ? ChunkedArray::from_source(cache, id, options, zeros.source({1, 64}))
                                   : ChunkedArray::create(cache, id, options);
    {
        std::vector<std::jthread> threads;
        threads.reserve(writers);
        for (std::uint32_t writer = 0; writer < writers; ++writer) {
            threads.emplace_back([&, writer] {
                // Each has a handle of its own, as unrelated parts of a program would.
                const ChunkedArray own = has_source
                                             ? ChunkedArray::from_source(cache, id, options, zeros.source())
                                             : ChunkedArray::open(cache, id).value();
                for (std::uint32_t round = 0; round < rounds; ++round) {
                    own.fill({{round}, {writer, 64 / writers, writers}}, round * writers + writer + 1);
                    static_cast<void>(own.read<std::uint32_t>(own.plane(0, round)));
                }
            });
        }
    }

    std::vector<std::uint32_t> expected;
    expected.reserve(rounds * 64);
    for (std::uint32_t index = 0; index < rounds * 64; ++index) {
        expected.push_back(index / 64 * writers + index % writers + 1);
    }
    CHECK(array.read<std::uint32_t>(array.whole()) == expected);
}

}  // namespace
}  // namespace datacache::testing
