#include <algorithm>
#include <array>
#include <atomic>
#include <future>
#include <mutex>
#include <random>
#include <thread>
#include <vector>

#include "memcache/src/disk/state/change_mutex.hpp"
#include "tests/memcache/disk/test_disk.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/wait.hpp"

namespace datacache::testing {
namespace {

TEST_CASE("the change mutex serves its waiters in order, before a holder that comes back") {
    disk::ChangeMutex mutex;
    std::vector<std::size_t> order;
    std::vector<std::thread> threads;

    mutex.lock();
    for (std::size_t number = 1; number <= 4; ++number) {
        threads.emplace_back([&, number] {
            const std::lock_guard lock{mutex};
            order.push_back(number);
        });
        CHECK(eventually([&] { return mutex.waiters() == number; }));
    }

    // The holder can take it again, and no other thread can.
    CHECK(mutex.try_lock());
    mutex.lock();
    mutex.unlock();
    mutex.unlock();
    CHECK_FALSE(std::async(std::launch::async, [&] { return mutex.try_lock(); }).get());

    mutex.unlock();
    mutex.lock();
    CHECK(order == std::vector<std::size_t>{1, 2, 3, 4});
    mutex.unlock();
    for (std::thread& thread : threads) {
        thread.join();
    }
}

TEST_CASE("writes get turns during a sweep, and reads do not wait for its steps") {
    constexpr std::size_t groups = 200;
    TestDisk disk{Layout::distinct};
    std::vector<Put> puts{{{"kept", "1", Persistence::eternal}, "kept"}};
    for (std::size_t group = 0; group < groups; ++group) {
        puts.push_back({numbered(0, "old-" + std::to_string(group)), "value"});
    }
    disk.put(puts);
    disk.close();
    disk.options.disk_quota = 128 * kib;
    disk.store().finish_scan();

    Gate first_step;
    std::atomic<std::size_t> swept{0};
    std::atomic<std::size_t> swept_before_write{groups};
    disk.files->set_hook([&](FileOperation operation, const std::string& path) {
        if (operation == FileOperation::remove_directory && path.find("/old-") != std::string::npos) {
            first_step.pass();
            ++swept;
        } else if (operation == FileOperation::remove && path.find("/kept/") != std::string::npos) {
            swept_before_write = std::min<std::size_t>(swept_before_write, swept);
        }
        return 0;
    });
    auto sweep = std::async(std::launch::async, [&] { disk.store().sweep(); });
    first_step.await_arrival();
    CHECK(disk.get(puts.front().id) == "kept");
    CHECK(disk.items("kept").size() == 1);

    std::atomic<bool> is_erasing{false};
    auto change = std::async(std::launch::async, [&] {
        is_erasing = true;
        disk.erase(puts.front().id);
    });
    CHECK(eventually([&] { return is_erasing.load(); }));
    first_step.open();
    change.get();
    sweep.get();
    CHECK(swept_before_write < swept);
}

TEST_CASE("a listing has every item that is not being overwritten") {
    constexpr std::size_t count = 60;
    const std::array layouts{Layout::common, Layout::blocked, Layout::distinct};
    std::atomic<int> compactions{0};  // The disk's hook uses it until the disk has closed.
    TestDisk disk;

    // Each group has items that stay, in one layout, among items that are overwritten and change layout.
    std::vector<Put> puts;
    for (std::size_t i = 0; i < count; ++i) {
        puts.push_back({numbered(i, std::to_string(i % 3)), "steady", layouts[i % 3]});
        puts.push_back({numbered(count + i, std::to_string(i % 3)), "changing", layouts[i % 3]});
    }
    disk.put(puts);

    disk.files->set_hook([&](FileOperation operation, const std::string& path) {
        compactions += operation == FileOperation::rename && path.ends_with("/0/common.log") ? 1 : 0;
        return 0;
    });
    std::atomic<bool> is_writing{true};
    auto upkeep = std::async(std::launch::async, [&] {
        while (is_writing) {
            disk.settle();
            std::this_thread::yield();
        }
    });
    auto writer = std::async(std::launch::async, [&] {
        std::mt19937 random{1};
        const auto error = error_of([&] {
            for (int round = 0; round < 30; ++round) {
                std::vector<Put> batch;
                batch.reserve(count);
                for (std::size_t i = 0; i < count; ++i) {
                    batch.push_back({.id = numbered(count + i, std::to_string(i % 3)),
                                     .value = noise(3000, i),
                                     .layout = layouts[random() % 3],
                                     .metadata = std::string(1000, 'm')});
                }
                disk.put(batch);
            }
        });
        is_writing = false;
        return error;
    });

    std::size_t missing = 0;
    do {
        missing += 3 - disk.groups().size();
        for (std::size_t group = 0; group < 3; ++group) {
            const std::set<std::string> listed = disk.items(std::to_string(group));
            for (std::size_t i = group; i < count; i += 3) {
                missing += listed.contains("item-" + std::to_string(i)) ? 0U : 1U;
            }
        }
    } while (is_writing);
    upkeep.get();
    CHECK_FALSE(writer.get());
    CHECK(missing == 0);
    CHECK(compactions > 0);
}

}  // namespace
}  // namespace datacache::testing
