#include <cerrno>
#include <deque>
#include <vector>

#include "tests/memcache/disk/test_disk.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/engines.hpp"

namespace datacache::testing {
namespace {

/// A request, with all that it points to.
struct QueuedRead : disk::ReadRequest {
    QueuedRead(disk::Store& store, const CacheId& id)
        : opened{store.open(id)},
          length{static_cast<std::size_t>(opened->info().payload_bytes)},
          payload{length},
          spare{opened->whole_scratch_bytes()} {
        record = opened.get();
        buffer = payload.buffer();
        scratch = spare.span();
    }

    [[nodiscard]] std::string_view value() const {
        return {reinterpret_cast<const char*>(buffer.data), length};
    }

    std::unique_ptr<disk::OpenRecord> opened;
    std::size_t length;
    Pages payload;
    Pages spare;
};

TEST_CASE("a read queue that is topped up returns each value once, whatever its size and compression") {
    const Io io = GENERATE(Io::uring, Io::portable);
    const Layout layout = EACH_LAYOUT();
    if (!engine_runs_here(io)) {
        return;
    }

    TestDisk disk{layout, io};
    disk.options.blocked_file_size = 16 * mib;
    std::vector<Put> puts{{numbered(0), noise(5 * mib, 0)}};
    for (std::size_t i = 1; i < 100; ++i) {
        puts.push_back({numbered(i), noise(i % 4 * i * 500, i)});
        if (i % 5 == 0) {
            puts.back().value.append(100 * kib, '\0');
            puts.back().compression = Compression::lz4;
        }
    }
    disk.put(puts);

    std::deque<QueuedRead> reads;
    std::set<const disk::ReadRequest*> ended;
    const auto queue = disk.store().open_read_queue();
    while (ended.size() < puts.size()) {
        while (reads.size() < std::min(ended.size() + 64, puts.size())) {
            queue->submit(reads.emplace_back(disk.store(), puts[reads.size()].id));
        }
        const disk::ReadRequest& request = queue->wait();
        REQUIRE_FALSE(request.error);
        REQUIRE(ended.insert(&request).second);
    }
    for (std::size_t i = 0; i < puts.size(); ++i) {
        CHECK((reads[i].value() == puts[i].value));
    }
}

TEST_CASE("a read that fails has its error in its request, and the queue goes on") {
    TestDisk disk{Layout::distinct};
    const std::string value = noise(3 * mib, 1);
    disk.put({{{"bad", "1"}, value}, {{"short", "1"}, value}, {{"good", "1"}, value}});
    QueuedRead bad{disk.store(), {"bad", "1"}};
    QueuedRead too_short{disk.store(), {"short", "1"}};
    QueuedRead good{disk.store(), {"good", "1"}};
    too_short.buffer.capacity = mib;
    disk.fail(FileOperation::read, EIO, "/bad/");

    const auto queue = disk.store().open_read_queue();
    queue->submit(bad);
    queue->submit(too_short);
    queue->submit(good);
    CHECK(std::set{&queue->wait(), &queue->wait(), &queue->wait()}.size() == 3);
    CHECK(bad.error.value().code() == ErrorCode::io_error);
    CHECK(too_short.error.value().code() == ErrorCode::invalid_argument);
    CHECK_FALSE(good.error);
    CHECK((good.value() == value));

    disk.heal();
    queue->submit(bad);
    CHECK_FALSE(queue->wait().error);
}

TEST_CASE("a stream of small reads does not starve a large one") {
    TestDisk disk;
    disk.put({{numbered(0), noise(mib, 0)}, {numbered(1), "small"}});
    QueuedRead large{disk.store(), numbered(0)};
    QueuedRead small{disk.store(), numbered(1)};

    const auto queue = disk.store().open_read_queue();
    queue->submit(large);
    bool large_ended = false;
    for (int turn = 0; turn < 100 && !large_ended; ++turn) {
        queue->submit(small);
        large_ended = &queue->wait() == &large;
    }
    CHECK(large_ended);
}

}  // namespace
}  // namespace datacache::testing
