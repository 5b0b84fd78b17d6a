#include "memcache/src/disk/state/index_cache.hpp"

#include "tests/support/catch.hpp"

namespace datacache::disk {
namespace {

/// Each page holds its own owner and number, so that a mix-up shows.
struct NumberedPages {
    explicit NumberedPages(std::size_t bytes) { cache.set_capacity(bytes); }

    void insert(std::uint64_t owner, std::uint64_t number) {
        cache.insert(owner, number * run_page_bytes,
                     std::make_shared<const std::vector<IndexEntry>>(1, IndexEntry{owner, number}));
    }

    bool has(std::uint64_t owner, std::uint64_t number) {
        const RunPage page = cache.find(owner, number * run_page_bytes);
        REQUIRE((!page || (page->front().key == owner && page->front().place == number)));
        return page != nullptr;
    }

    MemoryGauge gauge{0};
    IndexCache cache{gauge};
};

TEST_CASE("the indexes of several logs stay whole while they fit") {
    NumberedPages pages{256 * run_page_bytes};
    for (std::uint64_t number = 0; number < 200; ++number) {
        pages.insert(1 + number % 4, number / 4);
    }
    for (std::uint64_t number = 0; number < 200; ++number) {
        CHECK(pages.has(1 + number % 4, number / 4));
    }
    CHECK_FALSE(pages.has(5, 0));
}

TEST_CASE("an index page in use outlasts a stream of others, within the capacity") {
    const std::size_t capacity = GENERATE(3U, 9U, 100U) * run_page_bytes;
    NumberedPages pages{capacity};
    pages.insert(1, 0);
    for (std::uint64_t number = 1; number < 500; ++number) {
        pages.insert(1, number);
        REQUIRE(pages.has(1, 0));
        REQUIRE(pages.gauge <= capacity);
    }
    CHECK_FALSE(pages.has(1, 1));

    pages.cache.clear();
    CHECK_FALSE(pages.has(1, 0));
    CHECK(pages.gauge == 0);
}

}  // namespace
}  // namespace datacache::disk
