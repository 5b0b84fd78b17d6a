#include <future>

#include "tests/memcache/fixtures.hpp"

using namespace datacache;
using namespace datacache::testing;

namespace {

std::vector<std::byte> contents(std::size_t size, std::uint32_t seed) {
    std::vector<std::byte> bytes(size);
    fill(bytes, seed);
    return bytes;
}

void write_in_pieces(StreamWriter& writer, std::span<const std::byte> bytes) {
    for (std::size_t step = 1; !bytes.empty(); step = step * 3 % 100'003) {
        const std::span<const std::byte> piece = bytes.first(std::min(step, bytes.size()));
        writer.write(piece);
        bytes = bytes.subspan(piece.size());
    }
}

bool streams_back(DataCache& cache, const CacheId& item, std::size_t size, std::uint32_t seed) {
    StreamReader reader = cache.open_reader(item);
    std::vector<std::byte> bytes(size + 10);
    bytes.resize(reader ? reader.read(0, bytes) : 0);
    return reader && has_contents(bytes, size, seed);
}

}  // namespace

TEST_CASE("a stream far larger than the budget goes in and out, whatever size was expected") {
    const Disk disk;
    Options options = disk.options(mib);
    options.layout = GENERATE(Layout::automatic, Layout::distinct, Layout::common, Layout::blocked);
    options.blocked_file_size = 16 * mib;
    const std::size_t expected = GENERATE(std::size_t{0}, 300 * kib, 8 * mib);
    const std::vector<std::byte> bytes = contents(4 * mib + 7, 1);
    {
        DataCache cache{options};
        StreamWriter writer = cache.open_writer(id(0), expected);
        write_in_pieces(writer, bytes);
        CHECK_FALSE(cache.contains(id(0)));

        writer.set_metadata("digest");
        writer.commit();
        CHECK_ERROR(invalid_argument, writer.commit());
        CHECK_ERROR(out_of_memory, cache.get<Bytes>(id(0)));
        CHECK(cache.set_priority(id(0), Priority::low));
        CHECK(cache.stats().peak_memory_bytes <= mib);
    }

    DataCache cache{options};
    CHECK(streams_back(cache, id(0), bytes.size(), 1));

    StreamReader reader = cache.open_reader(id(0));
    std::array<std::byte, 100> range{};
    CHECK(reader.metadata() == "digest");
    CHECK(reader.read(mib - 50, range) == 100);
    CHECK(std::memcmp(range.data(), &bytes[mib - 50], 100) == 0);
    CHECK(reader.read(bytes.size() - 3, range) == 3);
    CHECK(reader.read(bytes.size() + 3, range) == 0);
}

TEST_CASE("a small stream is an ordinary item, with or without a disk") {
    const Disk disk;
    DataCache cache{GENERATE(false, true) ? disk.options() : in_memory()};
    const std::size_t size = GENERATE(std::size_t{0}, 5000U, 1 * mib);

    StreamWriter writer = cache.open_writer(id(0), 100, {.metadata = "m"});
    write_in_pieces(writer, contents(size, 2));
    writer.commit();

    CHECK(holds(cache.get<Bytes>(id(0)), size, 2));
    CHECK(cache.get<Bytes>(id(0)).metadata() == "m");
    CHECK(streams_back(cache, id(0), size, 2));
    CHECK_FALSE(cache.open_reader(id(1)));
}

TEST_CASE("a stream that is dropped or fails leaves the old value") {
    const Disk disk;
    DataCache cache{disk.options(2 * mib)};
    cache.add_persistent(id(0), make(cache, 100, 1));
    cache.trim();
    {
        StreamWriter writer = cache.open_writer(id(0), mib);
        writer.write(contents(mib, 2));
        if (GENERATE(false, true)) {
            disk.refuse_writes();
            CHECK_ERROR(disk_full, writer.write(contents(mib, 2)));
            disk.recover();
            CHECK_ERROR(disk_full, writer.commit());
        }
    }

    CHECK(cache.stats().owned_bytes == 0);
    CHECK(holds(cache.get<Bytes>(id(0)), 100, 1));
}

TEST_CASE("a commit replaces what is resident or queued, and an open reader keeps its value") {
    const Disk disk;
    DataCache cache{disk.options(4 * mib)};
    cache.add_persistent(id(0), make(cache, mib, 1));
    if (GENERATE(false, true)) {
        cache.trim();
    }
    StreamReader before = cache.open_reader(id(0));

    StreamWriter writer = cache.open_writer(id(0), mib);
    writer.write(contents(mib, 2));
    writer.commit();
    cache.flush();
    CHECK(holds(cache.get<Bytes>(id(0)), mib, 2));

    std::vector<std::byte> bytes(mib);
    before.read(0, bytes);
    CHECK(has_contents(bytes, mib, 1));
}

TEST_CASE("a group's removal wins over a commit that is waiting its turn") {
    const Disk disk;
    Gate gate;
    DataCache cache{disk.options(4 * mib)};
    StreamWriter writer = cache.open_writer(id(0), mib);
    writer.write(contents(mib, 2));

    disk.files->set_hook([&](FileOperation operation, const std::string& path) {
        if (operation == FileOperation::rename && path.find("/busy/") != std::string::npos) {
            gate.pass();
        }
        return 0;
    });
    cache.add_persistent({"busy", ""}, make(cache, mib));
    gate.await_arrival();

    auto committed = std::async(std::launch::async, [&] { writer.commit(); });
    CHECK(eventually([&] { return cache.stats().queued_items == 2; }));
    cache.remove_group("study");
    gate.open();
    committed.get();

    cache.flush();
    CHECK_FALSE(cache.contains(id(0)));
    cache.close();
    disk.recover();
}

TEST_CASE("streams may outlive their cache") {
    const Disk disk;
    StreamWriter writer;
    StreamReader reader;
    {
        DataCache cache{disk.options(4 * mib)};
        add_series(cache, 1, mib);
        cache.trim();
        reader = cache.open_reader(id(0));
        writer = cache.open_writer(id(1), 10 * mib);
    }

    std::array<std::byte, 10> bytes{};
    CHECK_ERROR(closed, reader.read(0, bytes));
    CHECK_ERROR(closed, writer.write(bytes));
    CHECK(DataCache{disk.options()}.items("study") == std::vector{id(0)});
}

TEST_CASE("a commit that fails leaves what was queued, and only its caller hears of it") {
    const Disk disk;
    Gate gate;
    std::atomic<int> reports{0};
    Options options = disk.options(4 * mib);
    options.on_error = [&](const Error&) { ++reports; };
    const bool only_amended = GENERATE(false, true);
    {
        DataCache cache{options};
        if (only_amended) {
            cache.add_persistent(id(0), make(cache, 100, 1));
            cache.flush();
        }
        StreamWriter writer = cache.open_writer(id(0), mib);
        writer.write(contents(mib, 2));

        // The writer is held up, so that the commit finds the first value still queued.
        disk.files->set_hook([&](FileOperation operation, const std::string& path) {
            if (operation == FileOperation::rename && path.find("/busy/") != std::string::npos) {
                gate.pass();
                return 0;
            }
            const bool is_the_stream = path.find("/study/") != std::string::npos && !path.ends_with(".log");
            return operation == FileOperation::rename && is_the_stream ? EIO : 0;
        });
        cache.add_persistent({"busy", ""}, make(cache, mib));
        gate.await_arrival();
        if (only_amended) {
            cache.set_priority(id(0), Priority::high);
        } else {
            cache.add_persistent(id(0), make(cache, 100, 1), {.priority = Priority::high});
        }

        auto committed =
            std::async(std::launch::async, [&] { return error_code_of([&] { writer.commit(); }); });
        auto flushed = std::async(std::launch::async, [&] { return error_code_of([&] { cache.flush(); }); });
        static_cast<void>(committed.wait_for(std::chrono::milliseconds{100}));  // Either order must work.
        gate.open();
        CHECK(committed.get() == ErrorCode::io_error);
        CHECK_FALSE(flushed.get());
        CHECK(holds(cache.get<Bytes>(id(0)), 100, 1));

        Options reading = options;
        reading.read_only = true;
        CHECK(holds(DataCache{reading}.get<Bytes>(id(0)), 100, 1));
        cache.close();
        disk.recover();
    }

    DataCache cache{options};
    CHECK(holds(cache.get<Bytes>(id(0)), 100, 1));
    CHECK(cache.info(id(0))->priority == Priority::high);
    CHECK(reports == 0);
}
