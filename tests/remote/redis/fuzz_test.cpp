// Seeded changes to what the master holds and sends, and to URLs.

#include <xxhash.h>

#include <cstring>
#include <random>

#ifdef DATACACHE_HAS_BLOSC
#include <datacache/blosc.hpp>
#endif

#include "remote/src/redis/reply_parser.hpp"
#include "remote/src/redis/url.hpp"
#include "tests/remote/redis/workstation.hpp"

namespace datacache::testing {
namespace {

/// Changes, drops, repeats or cuts off some bytes, most often near the start.
std::string mutated(std::string bytes, std::mt19937& random) {
    for (auto changes = 1 + random() % 3; changes > 0 && !bytes.empty(); --changes) {
        const std::size_t at =
            random() % (random() % 4 == 0 ? bytes.size() : std::min<std::size_t>(bytes.size(), 110));
        const std::size_t length = 1 + random() % 8;
        switch (random() % 8) {
            case 0:
                bytes.resize(at);
                break;
            case 1:
                bytes.erase(at, length);
                break;
            case 2:
                bytes.insert(at, bytes.substr(at, length));
                break;
            case 3:
                bytes[at] = random() % 2 == 0 ? '\xFF' : '\0';
                break;
            default:
                bytes[at] = static_cast<char>(bytes[at] ^ (1 << random() % 8));
        }
    }
    return bytes;
}

/// Makes the header's checksum right again, so that the fields behind it are read.
void reseal(std::string& value) {
    if (value.size() >= 64) {
        const std::uint64_t checksum = XXH3_64bits(value.data(), 56);
        std::memcpy(&value[56], &checksum, sizeof checksum);
    }
}

TEST_CASE("no bytes on the master are read as other pixels, or upset the connection") {
    Options options = small_cache();
#ifdef DATACACHE_HAS_BLOSC
    options.codec = blosc_codec();
    const std::string compression = GENERATE("none", "lz4", "zstd");
#else
    const std::string compression = "none";
#endif
    const RedisServer server;
    Workstation station{server.url(), {{"events", "false"}, {"compression", compression}}, options};
    std::vector<std::int16_t> pixels(2000);
    std::ranges::generate(pixels, [next = 0]() mutable { return static_cast<std::int16_t>(next++ / 50); });
    Owned<std::int16_t[]> owned = station.cache.alloc<std::int16_t[]>(pixels.size());
    std::ranges::copy(pixels, owned.begin());
    station.shared.put(slice, std::move(owned), {.metadata = "rows=40"});
    const std::string good = server.call({"GET", slice_key});

    std::mt19937 random{1};
    int hits = 0;
    for (int run = 0; run < 1000; ++run) {
        CAPTURE(compression, run);
        std::string value = mutated(good, random);
        if (run % 4 != 0) {
            reseal(value);
        }
        server.call({"SET", slice_key, value});
        station.cache.remove(slice);

        Ref<std::int16_t[]> found;
        const std::optional<ErrorCode> code =
            error_code_of([&] { found = station.shared.get<std::int16_t[]>(slice); });
        REQUIRE((!code || code == ErrorCode::out_of_memory ||
                 (code == ErrorCode::missing_codec && !options.codec)));
        REQUIRE((!found || (std::ranges::equal(found.span(), pixels) && found.metadata() == "rows=40")));
        hits += found ? 1 : 0;
    }
    CHECK(hits > 10);
    CHECK(station.shared.stats().damaged > 500);
    CHECK(station.shared.stats().resets == 0);
}

/// The replies, or nothing if the parser refuses the bytes.
std::optional<std::vector<redis::Reply>> parsed(std::string_view bytes, std::size_t piece_bytes = 16 << 10) {
    redis::ReplyParser parser;
    std::vector<redis::Reply> replies;
    const std::optional<Error> error = error_of([&] {
        for (std::size_t at = 0; at < bytes.size(); at += piece_bytes) {
            for (std::string_view piece = bytes.substr(at, piece_bytes); !piece.empty();) {
                if (std::optional<redis::Reply> reply = parser.take_line(piece)) {
                    replies.push_back(std::move(*reply));
                }
            }
        }
    });
    return error ? std::nullopt : std::optional{std::move(replies)};
}

TEST_CASE("a reply reads the same however it is cut up, and one past the limits is refused") {
    const std::string two = "*3\r\n$7\r\nmessage\r\n:-5\r\n*2\r\n$-1\r\n$6\r\n*9\r\n\n\r\r\n-ERR no\r\n";
    for (std::size_t piece_bytes = 1; piece_bytes <= two.size(); ++piece_bytes) {
        const std::vector<redis::Reply> replies = parsed(two, piece_bytes).value();
        REQUIRE(replies.size() == 2);
        CHECK((replies[0][1].number == -5 && replies[0][2][1].text == "*9\r\n\n\r" &&
               replies[1].text == "ERR no"));
    }

    std::string nested;
    for (int depth = 0; depth < 100'000; ++depth) {
        nested += "*1\r\n";
    }
    CHECK_FALSE(parsed(nested));
    CHECK_FALSE(parsed("*2000000000\r\n"));
    CHECK_FALSE(parsed("*600000\r\n*600000\r\n"));
    CHECK_FALSE(parsed(std::string(65 << 20, '+')));
    CHECK_FALSE(parsed("HTTP"));

    std::mt19937 random{1};
    int refused = 0;
    for (int run = 0; run < 2000; ++run) {
        refused += parsed(mutated(two, random), 1 + random() % 20) ? 0 : 1;
    }
    CHECK(refused > 100);
}

TEST_CASE("no URL upsets its parser") {
    std::mt19937 random{1};
    int accepted = 0;
    for (int run = 0; run < 3000; ++run) {
        const std::string url =
            mutated("rediss+sentinel://me:p%40@[::1]:5,b/pacs/3?ca_file=%2Fa&timeout=1.5s&db=2", random);
        CAPTURE(url);
        const std::optional<ErrorCode> code = error_code_of([&] { return redis::parse_url(url); });
        REQUIRE(code.value_or(ErrorCode::invalid_argument) == ErrorCode::invalid_argument);
        accepted += code ? 0 : 1;
    }
    CHECK(accepted > 100);
}

}  // namespace
}  // namespace datacache::testing
