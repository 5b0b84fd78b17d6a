#include <atomic>
#include <thread>

#include "tests/handlers/chunked/plain_array.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/wait.hpp"

namespace datacache::testing {
namespace {

/// Three blocks, each of 24 chunks of 64 KiB, from a source that counts its calls.
struct CountedSource {
    [[nodiscard]] ChunkedArray open(DataCache& cache, const std::string& version = "") {
        const auto load = [this](std::span<const ChunkedArray::Request> requests, bool more_follow) {
            ++calls;
            unfinished_calls += more_follow ? 1 : 0;
            chunks += requests.size();
            during_load();
            for (const ChunkedArray::Request& request : requests) {
                std::ranges::fill(request.out, static_cast<std::byte>(request.box[0].start + 1));
                request.out.back() = std::byte{0};
            }
        };
        return ChunkedArray::from_source(
            cache, {"study", "ct"},
            {.shape = {3, 24 << 16}, .chunk_shape = {1, 1 << 16}, .metadata = version},
            {load, {1, 24 << 16}, working_bytes});
    }

    TempDirectory directory;
    std::atomic<int> calls = 0;
    std::atomic<int> unfinished_calls = 0;
    std::atomic<std::size_t> chunks = 0;
    std::uint64_t working_bytes = 0;
    std::function<void()> during_load = [] {};
};

TEST_CASE_METHOD(CountedSource, "a source loads a block once, however many threads need it") {
    DataCache cache{chunked_options(directory, 4 << 20)};
    const ChunkedArray array = open(cache);
    CHECK(calls == 0);

    std::atomic<int> sum = 0;
    {
        std::vector<std::jthread> threads;
        threads.reserve(4);
        for (std::uint64_t reader = 0; reader < 4; ++reader) {
            threads.emplace_back([&, reader] { sum += array.read<std::uint8_t>({{1}, {reader << 16}})[0]; });
        }
    }
    CHECK(sum == 8);
    CHECK(calls == 1);
    CHECK(chunks == 24);
}

TEST_CASE_METHOD(CountedSource, "a block larger than the budget is loaded in parts, beside pins") {
    DataCache cache{chunked_options(directory, 2 << 20)};
    const Ref<std::byte[]> pinned = cache.add(cache.create_id(), cache.alloc<std::byte[]>(900 << 10));
    working_bytes = 300 << 10;
    during_load = [&] { static_cast<void>(cache.alloc<std::byte[]>(working_bytes)); };

    CHECK(open(cache).load_all());
    CHECK(chunks == 72);
    CHECK(unfinished_calls >= 3);
    CHECK(calls - unfinished_calls == 3);
}

TEST_CASE_METHOD(CountedSource, "loading all of a source can be stopped, and is taken up after a restart") {
    std::optional<DataCache> cache{std::in_place, chunked_options(directory, 4 << 20)};
    std::stop_source stop;
    CHECK_FALSE(open(*cache).load_all(stop.get_token(), [&](std::uint64_t done, std::uint64_t total) {
        CHECK(done == 1);
        CHECK(total == 3);
        stop.request_stop();
    }));
    CHECK(calls == 1);

    cache.emplace(chunked_options(directory, 4 << 20));
    const ChunkedArray sourceless = ChunkedArray::open(*cache, {"study", "ct"}).value();
    CHECK(sourceless.read<std::uint8_t>({{0}, {0}})[0] == 1);
    CHECK_ERROR(damaged, sourceless.read<std::uint8_t>({{1}, {0}}));
    CHECK(open(*cache).load_all());
    CHECK(calls == 3);

    cache.emplace(chunked_options(directory, 4 << 20));
    CHECK(open(*cache).load_all({}, [](std::uint64_t, std::uint64_t) { FAIL("it looked at a block"); }));
    CHECK(open(*cache, "changed").load_all());
    CHECK(calls == 6);
}

TEST_CASE_METHOD(CountedSource, "a cache that cannot keep the array loads only the chunks that are read") {
    Options options = chunked_options(directory);
    if (GENERATE(true, false)) {
        options.read_only = true;
    } else {
        options.directory.clear();
    }
    DataCache cache{options};
    const ChunkedArray array = open(cache);
    CHECK(array.load_all());
    for (std::uint64_t column = 0; column < 3; ++column) {
        CHECK(array.read<std::uint8_t>(array.plane(1, column)) == std::vector<std::uint8_t>{1, 2, 3});
    }
    CHECK(chunks == 3);
}

TEST_CASE_METHOD(CountedSource, "a source's failure reaches the reader, and is not remembered") {
    DataCache cache{chunked_options(directory, 4 << 20)};
    const ChunkedArray array = open(cache);
    const auto read = [&] { return array.read<std::uint8_t>({{0}, {0}})[0]; };

    during_load = [] { throw Error{ErrorCode::offline, "the server is away"}; };
    CHECK_ERROR(offline, read());
    during_load = read;
    CHECK_ERROR(would_deadlock, read());
    during_load = [] {};
    CHECK(read() == 1);
}

TEST_CASE_METHOD(CountedSource, "a write made while its chunk is being loaded wins") {
    DataCache cache{chunked_options(directory, 4 << 20)};
    const ChunkedArray array = open(cache);
    Gate gate;
    during_load = [&] { gate.pass(); };

    std::jthread loader{[&] { array.load_all(); }};
    gate.await_arrival();
    array.fill({{0}, {0, 1 << 16}}, std::uint8_t{9});
    gate.open();
    loader.join();
    CHECK(array.read<std::uint8_t>({{0}, {0, 2, 1 << 16}}) == std::vector<std::uint8_t>{9, 1});
}

}  // namespace
}  // namespace datacache::testing
