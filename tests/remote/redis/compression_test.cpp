#include <cstring>
#include <random>

#include <datacache/blosc.hpp>

#include "tests/remote/redis/workstation.hpp"

namespace datacache::testing {
namespace {

TEST_CASE("values are compressed on the master where that shrinks them") {
    const RedisServer server;
    Options options = small_cache();
    options.codec = blosc_codec();
    const std::string compression = GENERATE("lz4", "zstd");
    Workstation writer{server.url(), {{"compression", compression}}, options};
    Workstation reader{server.url(), {}, options};

    // The first chunk is noise, and the rest are flat.
    std::vector<std::uint64_t> words(100'001, 5);
    std::generate_n(words.begin(), 32'768, std::mt19937_64{1});
    const auto stored_bytes = [&](std::size_t count) {
        Owned<std::uint64_t[]> array = writer.cache.alloc<std::uint64_t[]>(count);
        std::copy_n(words.begin(), count, array.begin());
        writer.shared.put(slice, std::move(array));

        reader.shared.sync();
        const Ref<std::uint64_t[]> copy = reader.shared.get<std::uint64_t[]>(slice);
        REQUIRE((copy && copy.size() == count));
        CHECK(std::equal(copy.begin(), copy.end(), words.begin()));
        return std::stoul(server.call({"STRLEN", slice_key}));
    };
    const std::size_t overhead = stored_bytes(0);
    CHECK(stored_bytes(1) == overhead + 8);
    CHECK(stored_bytes(32'768) == overhead + 32'768 * 8);
    const std::size_t size = stored_bytes(words.size());
    CHECK(size < 35'000 * 8);

    CHECK_ERROR(missing_codec, Workstation{server.url()}.shared.get_any(slice));
    CHECK_ERROR(missing_codec, Workstation{server.url() + "?compression=lz4"}.get(slice));

    const std::string good = server.call({"GET", slice_key});
    for (const std::size_t offset : {overhead, overhead + 3, overhead + 99, overhead + 262'148, size - 20}) {
        std::string flipped = good;
        flipped[offset] ^= 0x7f;
        server.call({"SET", slice_key, flipped});
        reader.shared.sync();
        CHECK_FALSE(reader.shared.get_any(slice));
    }
    CHECK(reader.shared.stats().damaged == 5);
}

}  // namespace
}  // namespace datacache::testing
