// Large objects on their way back from disk.

#include <atomic>
#include <barrier>
#include <filesystem>
#include <string>

#include <datacache/datacache.hpp>
#include <datacache/nd_array.hpp>

#include "tests/memcache/fixtures.hpp"

namespace datacache::testing {
namespace {

constexpr std::size_t slice_bytes = 512 * kib;

Options slice_options(const Disk& disk) {
    Options options = disk.options(8 * mib);
    options.handlers = {nd_array_handler()};
    return options;
}

void store_slices(const Disk& disk, std::uint32_t count, std::size_t size = slice_bytes) {
    DataCache cache{slice_options(disk)};
    for (std::uint32_t number = 0; number < count; ++number) {
        Owned<NdArray> array = cache.alloc<NdArray>(DType::uint8, NdArray::Shape{size});
        testing::fill(array->bytes(), number);
        cache.add_persistent(id(number), std::move(array));
    }
    cache.close();
}

bool has_slice(DataCache& cache, std::uint32_t number, std::size_t size = slice_bytes) {
    const Ref<NdArray> array = cache.get<NdArray>(id(number));
    return array && has_contents(array->bytes(), size, number);
}

TEST_CASE("a full cache reads objects from disk into buffers that it already has") {
    constexpr std::uint32_t count = 24;  // Half as much again as the budget.
    const Disk disk;
    store_slices(disk, count);

    DataCache cache{slice_options(disk)};
    const auto read_all = [&] {
        for (std::uint32_t number = 0; number < count; ++number) {
            REQUIRE(has_slice(cache, number));
        }
        return cache.stats();
    };
    const Stats before = read_all();
    const Stats after = read_all();
    CHECK(after.disk_hits == before.disk_hits + count);
    CHECK(after.pool_misses == before.pool_misses);
}

TEST_CASE("readers of more objects than fit at once take turns") {
    const std::size_t size = GENERATE(90 * kib, slice_bytes);
    constexpr std::uint32_t readers = 12;
    const Disk disk;
    store_slices(disk, readers, size);

    Options options = slice_options(disk);
    options.memory_limit = mib;
    options.allocation_timeout = std::chrono::seconds{20};
    DataCache cache{options};
    std::barrier start{readers};
    for (int round = 0; round < 10; ++round) {
        REQUIRE(on_threads(readers, [&](std::uint32_t number) {
                    start.arrive_and_wait();
                    return has_slice(cache, number, size);
                }) == no_failure);
    }
}

TEST_CASE("a prefetch of large objects counts each failure once, and reads the rest") {
    const Disk disk;
    store_slices(disk, 7);
    std::string damaged;
    std::string unreadable;
    {
        DataCache cache{slice_options(disk)};
        cache.wait_for_scan();
        const auto find_file = [&](std::uint32_t number, std::string& file) {
            disk.files->set_hook([&file](FileOperation operation, const std::string& path) {
                if (operation == FileOperation::read && path.ends_with(".dcr")) {
                    file = path;
                }
                return 0;
            });
            REQUIRE(has_slice(cache, number));
            disk.recover();
        };
        find_file(2, damaged);
        find_file(3, unreadable);
        cache.add_persistent(id(4), make(cache, slice_bytes, 4));
    }

    std::atomic<int> errors{0};
    Options options = slice_options(disk);
    options.on_error = [&](const Error&) { ++errors; };
    DataCache cache{options};
    cache.wait_for_scan();
    std::filesystem::resize_file(disk.directory.path() / damaged, slice_bytes / 2);
    disk.files->set_hook([&](FileOperation operation, const std::string& path) {
        return operation == FileOperation::read && path == unreadable ? EIO : 0;
    });

    const PrefetchResult result = cache.prefetch(ids(8)).wait();
    disk.recover();
    CHECK((result.read == 5 && result.missing == 2 && result.failed == 1));
    CHECK(errors == 1);
    CHECK(cache.stats().damaged == 1);
    for (const std::uint32_t number : {0U, 1U, 5U, 6U}) {
        CHECK((is_resident(cache, id(number)) && has_slice(cache, number)));
    }
    CHECK(holds(cache.get<Bytes>(id(4)), slice_bytes, 4));
    CHECK(has_slice(cache, 3));
}

}  // namespace
}  // namespace datacache::testing
