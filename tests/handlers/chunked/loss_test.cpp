// What becomes of an array whose chunks the cache has lost.

#include <csignal>
#include <fstream>
#include <numeric>

#include "tests/handlers/chunked/plain_array.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/child_process.hpp"
#include "tests/support/wait.hpp"

namespace datacache::testing {
namespace {

/// 48 chunks of 64 KiB, each a row, under a quota of 16.
struct OverQuota {
    OverQuota() {
        std::mt19937_64 random{2};
        model.bytes = random_elements(model.bytes.size(), random);
    }

    [[nodiscard]] Options cache_options() const {
        Options result = chunked_options(directory);
        result.disk_quota = 1 << 20;
        return result;
    }

    TempDirectory directory;
    DataCache cache{cache_options()};
    ChunkedArrayOptions options{.shape = {48, 1 << 16}, .chunk_shape = {1, 1 << 16}};
    PlainArray model{options.dtype, options.shape};
};

TEST_CASE_METHOD(OverQuota,
                 "a chunk that the quota has taken is an error, until all of it is written again") {
    const ChunkedArray array = ChunkedArray::create(cache, {"study", "mask"}, options);
    array.write_bytes(array.whole(), model.bytes);
    cache.trim();
    cache.sweep();

    std::vector<std::uint64_t> lost;
    for (std::uint64_t row = 0; row < 48; ++row) {
        const Box box{{row}, {100, 50}};
        Elements found;
        if (const auto error = error_of([&] { found = elements_of(array, box); })) {
            CHECK(error->code() == ErrorCode::damaged);
            CHECK(std::string{error->what()}.starts_with("the chunk [" + std::to_string(row) + ":" +
                                                         std::to_string(row + 1) +
                                                         ", 0:65536] of study/mask is lost"));
            lost.push_back(row);
        } else {
            CHECK(found == model.read(box));
        }
    }
    REQUIRE(lost.size() >= 32);

    CHECK_ERROR(damaged, array.fill({{lost[0]}, {0}}, std::uint8_t{1}));
    array.fill(array.plane(0, lost[0]), std::uint8_t{1});
    CHECK(array.read<std::uint8_t>({{lost[0]}, {9}}).front() == 1);
}

TEST_CASE_METHOD(OverQuota, "a chunk that the quota has taken is loaded again from its source") {
    const ChunkedArray array = ChunkedArray::from_source(cache, {"study", "ct"}, options, model.source());
    for (int pass = 0; pass < 2; ++pass) {
        CHECK((elements_of(array, array.whole()) == model.bytes));
        cache.trim();
        cache.sweep();
    }
    CHECK(cache.stats().swept > 0);
}

TEST_CASE_METHOD(OverQuota, "an eternal array loses nothing to the quota") {
    const ChunkedArray array = ChunkedArray::create(cache, {"study", "mask", Persistence::eternal}, options);
    array.write_bytes(array.whole(), model.bytes);
    cache.trim();
    cache.sweep();
    CHECK((elements_of(array, array.whole()) == model.bytes));
}

TEST_CASE("with no disk, an evicted chunk is an error") {
    DataCache cache{{.memory_limit = 1 << 20, .watch_pressure = false}};
    const ChunkedArray array = ChunkedArray::create(cache, {"study", "mask"}, {.shape = {4 << 20}});
    std::mt19937_64 random{3};
    array.write_bytes(array.whole(), random_elements(4 << 20, random));
    CHECK_ERROR(damaged, array.read<std::uint8_t>({{0}}));
}

TEST_CASE("an edit that is lost is an error, and is not replaced by the source's elements") {
    const TempDirectory directory;
    const ChunkedArrayOptions options{.shape = {20}, .chunk_shape = {10}};
    const PlainArray zeros{options.dtype, options.shape};
    const CacheId id{"study", "ct", GENERATE(Persistence::permanent, Persistence::temporary)};
    std::optional<DataCache> cache{std::in_place, chunked_options(directory)};

    ChunkedArray array = ChunkedArray::from_source(*cache, id, options, zeros.source({20}));
    array.fill({{3}}, std::uint8_t{1});
    cache->trim();
    for (const char* const item : {"ct", "ct#chunk/0", "ct#chunk/1"}) {
        CHECK(cache->remove({"study", item, id.persistence()}));
    }
    CHECK(array.read<std::uint8_t>({{13}}).front() == 0);
    CHECK_ERROR(damaged, array.read<std::uint8_t>({{3}}));
    CHECK_ERROR(damaged, array.fill({{4}}, std::uint8_t{1}));

    cache.emplace(chunked_options(directory));
    if (id.persistence() == Persistence::permanent) {
        array = ChunkedArray::from_source(*cache, id, options, zeros.source());
        CHECK_ERROR(damaged, array.read<std::uint8_t>({{3}}));
        CHECK(ChunkedArray::remove(*cache, id));
    }
    array = ChunkedArray::from_source(*cache, id, options, zeros.source());
    CHECK(array.read<std::uint8_t>({{3}}).front() == 0);
}

TEST_CASE("a chunk of an earlier array under the same id is never returned") {
    DataCache cache{{.memory_limit = 1 << 20, .watch_pressure = false}};
    const ChunkedArrayOptions options{.shape = {10}};
    const ChunkedArray old = ChunkedArray::create(cache, {"study", "ct"}, options);
    old.fill(old.whole(), std::uint8_t{7});
    cache.remove({"study", "ct"});

    const PlainArray zeros{options.dtype, options.shape};
    const ChunkedArray array = ChunkedArray::from_source(cache, {"study", "ct"}, options, zeros.source());
    CHECK(elements_of(array, array.whole()) == zeros.bytes);
    CHECK_ERROR(version_conflict, old.read<std::uint8_t>({{0}}));
}

TEST_CASE("a process killed while it writes leaves each chunk whole, and no older than its last flush",
          "[native]") {
    const TempDirectory directory;
    const TempDirectory signals;
    const CacheId id{"study", "mask"};
    constexpr std::uint32_t side = 1 << 14;
    const auto flushed_round = static_cast<std::uint32_t>(GENERATE(0, 2));

    // In round n, each row counts up from n. The first round is the blank array.
    ChildProcess child{[&]() -> int {
        DataCache cache{chunked_options(directory)};
        const ChunkedArray array = ChunkedArray::create(
            cache, id, {.dtype = DType::uint32, .shape = {40, side}, .chunk_shape = {1, side}});
        std::vector<std::uint32_t> row(side);
        for (std::uint32_t round = 1;; ++round) {
            if (round == flushed_round + 1) {
                cache.flush();
            }
            std::iota(row.begin(), row.end(), round);
            for (std::uint64_t index = 0; index < 40; ++index) {
                array.write(array.plane(0, index), row);
                if (round == flushed_round + 1 && index == 30) {
                    std::ofstream{signals.path() / "writing"}.flush();
                }
            }
        }
    }};
    REQUIRE(eventually([&] { return exists(signals.path() / "writing") || !child.running(); }));
    REQUIRE(child.kill() == -SIGKILL);

    DataCache cache{chunked_options(directory)};
    const ChunkedArray array = ChunkedArray::open(cache, id).value();
    for (std::uint64_t index = 0; index < 40; ++index) {
        const std::vector<std::uint32_t> row = array.read<std::uint32_t>(array.plane(0, index));
        std::vector<std::uint32_t> expected(side);
        if (row.front() > 0) {
            std::iota(expected.begin(), expected.end(), row.front());
        }
        CHECK(row.front() >= flushed_round);
        CHECK((row == expected));
    }
}

}  // namespace
}  // namespace datacache::testing
