#include "tests/bindings/c/fixture.hpp"
#include "tests/support/directory_contents.hpp"
#include "tests/support/temp_directory.hpp"

namespace datacache::testing {
namespace {

TEST_CASE("a key encrypts the directory, and is needed to open it") {
    const TempDirectory directory;
    const std::string key(32, 'k');
    const datacache_id id = datacache_text_id("1.2.840.99", "slice");
    datacache_options options = small_options(directory.path().c_str());
    options.key = key.data();
    options.key_size = key.size();
    datacache_cache refused = 0;

#ifdef DATACACHE_HAS_CIPHER
    CCache{options}.put(id, {1, 2, 3});
    CHECK(where_is(read_directory(directory.path()), "1.2.840.99").empty());
    CHECK(take_pixels(CCache{options}.pin(id)) == Pixels{1, 2, 3});

    options.key_size = GENERATE(0U, 31U);
    CHECK(datacache_open(&options, &refused) == DATACACHE_ERROR_INVALID_ARGUMENT);
    options.key = nullptr;
    options.key_size = 32;
    CHECK(datacache_open(&options, &refused) == DATACACHE_ERROR_INVALID_ARGUMENT);
    options.key_size = 0;
    CHECK(datacache_open(&options, &refused) == DATACACHE_ERROR_WRONG_KEY);
#else
    static_cast<void>(id);
    CHECK(datacache_open(&options, &refused) == DATACACHE_ERROR_UNSUPPORTED);
#endif
}

TEST_CASE("a forgotten group is in no file") {
    const TempDirectory directory;
    datacache_options options = small_options(directory.path().c_str());
    options.layout = DATACACHE_LAYOUT_BLOCKED;
    options.blocked_file_size = 1 << 20;
    const CCache cache{options};
    cache.put(datacache_text_id("1.2.840.99", "slice"), Pixels(8, 0x4a4a));
    REQUIRE(datacache_flush(cache) == DATACACHE_OK);
    REQUIRE_FALSE(where_is(read_directory(directory.path()), "JJJJJJJJ").empty());

    CHECK(datacache_forget_group(cache, "1.2.840.99", 10) == DATACACHE_OK);
    CHECK(where_is(read_directory(directory.path()), "JJJJJJJJ").empty());
}

}  // namespace
}  // namespace datacache::testing
