#include "tests/handlers/chunked/plain_array.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/wait.hpp"

namespace datacache::testing {
namespace {

/// A cube of 8 by 8 by 8 chunks of 4 KiB, none of which is in memory. A layer has 64.
struct StoredCube {
    StoredCube() {
        std::mt19937_64 random{4};
        array.write_bytes(array.whole(), random_elements(128 * 128 * 128, random));
        cache.trim();
    }

    void show(std::size_t axis, std::uint64_t index) const {
        static_cast<void>(elements_of(array, array.plane(axis, index)));
    }

    [[nodiscard]] std::size_t resident_in_layer(std::size_t axis, std::size_t layer) {
        std::size_t count = 0;
        for (std::size_t chunk = 0; chunk < 512; ++chunk) {
            if ((chunk >> (6 - 3 * axis)) % 8 == layer) {
                const CacheId id{"study", "cube#chunk/" + std::to_string(chunk)};
                count += cache.info(id).value().state == ItemState::stored ? 1U : 0U;
            }
        }
        return count;
    }

    /// Prefetches are served in order, so this one ends after those before it.
    void settle() { cache.prefetch({CacheId{"study", "cube"}}).wait(); }

    TempDirectory directory;
    DataCache cache{chunked_options(directory, 2 << 20)};
    ChunkedArray array = ChunkedArray::create(cache, {"study", "cube"},
                                              {.shape = {128, 128, 128}, .chunk_shape = {16, 16, 16}});
};

TEST_CASE_METHOD(StoredCube, "moving through planes finds each new layer of chunks already in memory") {
    const auto axis = static_cast<std::size_t>(GENERATE(0, 1, 2));
    const bool is_backward = GENERATE(false, true);
    for (std::uint64_t step = 0; step < 128; ++step) {
        const std::uint64_t index = is_backward ? 127 - step : step;
        if (step > 0 && step % 16 == 0) {
            CAPTURE(index);
            REQUIRE(eventually(
                [&] { return resident_in_layer(axis, static_cast<std::size_t>(index / 16)) == 64; }));
        }
        show(axis, index);
    }
}

TEST_CASE_METHOD(StoredCube, "two planes that move in turn are both read ahead") {
    for (std::uint64_t index = 0; index < 2; ++index) {
        show(1, index);
        show(2, 127 - index);
    }
    CHECK(eventually([&] { return resident_in_layer(1, 1) == 64 && resident_in_layer(2, 6) == 64; }));
}

TEST_CASE_METHOD(StoredCube, "a jump reads nothing ahead, unless it is repeated") {
    show(2, 0);
    show(2, 40);
    settle();
    CHECK(resident_in_layer(2, 3) == 0);
    CHECK(resident_in_layer(2, 5) == 0);

    show(2, 80);
    CHECK(eventually([&] { return resident_in_layer(2, 7) == 64; }));
}

TEST_CASE_METHOD(StoredCube, "reading ahead does not evict the layer in use") {
    cache.set_memory_limit(600 << 10);
    show(2, 0);
    show(2, 1);
    settle();
    CHECK(resident_in_layer(2, 0) == 64);
    CHECK(resident_in_layer(2, 1) > 0);
}

TEST_CASE_METHOD(StoredCube, "a box can be read ahead on request") {
    CHECK(array.prefetch(array.plane(1, 70)).wait().read == 64);
    CHECK(resident_in_layer(1, 4) == 64);
}

}  // namespace
}  // namespace datacache::testing
