// What a cache remembers must not outlive another's flushed change, whatever else is under way.

#include "tests/memcache/shared/shared_directory.hpp"

namespace datacache::testing {
namespace {

namespace fs = std::filesystem;

TEST_CASE_METHOD(SharedDirectory,
                 "a stream that waits to commit, and then fails, does not hide another cache's change") {
    Options faulty = options();
    const auto files = std::make_shared<FaultyFileSystem>(temp.path().string());
    faulty.file_system = files;
    DataCache streaming{faulty};
    std::future<std::optional<Error>> commit;
    Stoppable other{options()};
    store(streaming, id(1), small_bytes, 1);

    StreamWriter writer = streaming.open_writer(id(1), mib);
    writer.write(make(streaming, mib, 2).span());
    files->set_hook([](FileOperation operation, const std::string&) {
        return operation == FileOperation::rename ? EIO : 0;
    });

    other.stop_while_writing(id(1));
    commit = std::async(std::launch::async, [&] { return failure_of([&] { writer.commit(); }); });
    CHECK(eventually([&] { return streaming.stats().queued_items == 1; }));
    other.resume();
    other.cache->flush();

    CHECK(commit.get().has_value());
    CHECK(holds(streaming.get<Bytes>(id(1)), small_bytes, 0));
}

TEST_CASE_METHOD(SharedDirectory,
                 "a reader finds a segment that was made within one tick of the file clock") {
    constexpr std::size_t size = 12'000;
    Stoppable writer{options(2 * mib)};  // Its quota makes its segments short.
    DataCache& cache = *writer.cache;
    const fs::path segments = temp.path() / "v2" / "perm" / "study" / "segments";

    // Returns the number of the item that began the segment.
    std::uint32_t count = 0;
    const auto begin_segment = [&] {
        const int before = count_names(".log");
        do {
            REQUIRE(count < 100);
            store(cache, id(count), size, count);
            ++count;
        } while (count_names(".log") == before);
        return count - 1;
    };
    store(cache, id(count++), size, 0);
    const std::uint32_t in_first = begin_segment();

    Options reading = options();
    reading.read_only = true;
    DataCache reader{reading};
    reader.wait_for_scan();
    REQUIRE(eventually([&] { return holds(reader.get<Bytes>(id(in_first)), size, in_first); }));
    const fs::file_time_type tick = fs::last_write_time(segments);

    // The segment that follows the last one that the reader knows comes and goes.
    const std::uint32_t in_second = begin_segment();
    const std::uint32_t in_third = begin_segment();
    for (std::uint32_t number = in_second; number < in_third; ++number) {
        cache.remove(id(number));
    }
    cache.flush();

    writer.stop_while_writing({"other", "1"});
    fs::last_write_time(segments, tick);
    CHECK(holds(reader.get<Bytes>(id(in_third)), size, in_third));
}

}  // namespace
}  // namespace datacache::testing
