#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cmath>
#include <cstring>
#include <deque>
#include <fstream>
#include <limits>
#include <mutex>
#include <random>
#include <span>
#include <thread>
#include <vector>

#include <datacache/memory_source.hpp>

#include "platform/src/memory/sources.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/child_process.hpp"

#ifdef DATACACHE_LINKS_JEMALLOC
#include <jemalloc/jemalloc.h>
#endif

namespace datacache::platform {
namespace {

constexpr std::size_t mebibyte = 1 << 20;

std::size_t alignment_of_size(std::size_t bytes) {
    return bytes >= MemorySource::large_bytes ? MemorySource::page_bytes : MemorySource::small_alignment;
}

void check_buffers_of(MemorySource& source) {
    std::vector<std::pair<unsigned char*, std::size_t>> buffers;
    for (const std::size_t bytes :
         {64U, 4032U, 65'472U, 64U << 10, 516U << 10, 2U << 20, (5U << 20) + 4096}) {
        auto* const buffer = static_cast<unsigned char*>(source.allocate(bytes));
        REQUIRE(buffer != nullptr);
        CHECK(reinterpret_cast<std::uintptr_t>(buffer) % alignment_of_size(bytes) == 0);
        std::memset(buffer, static_cast<int>(buffers.size()) + 1, bytes);
        buffers.emplace_back(buffer, bytes);
    }

    for (; !buffers.empty(); buffers.pop_back()) {
        source.purge();
        const auto [buffer, bytes] = buffers.back();
        CHECK(buffer[0] == buffers.size());
        CHECK(std::memcmp(buffer, buffer + 1, bytes - 1) == 0);
        source.deallocate(buffer, bytes);
    }
}

TEST_CASE("buffers of every size are aligned, and keep their bytes through a purge") {
    check_buffers_of(*default_memory_source());
}

TEST_CASE("past its share of mappings, the system source still gives large buffers") {
    check_buffers_of(*make_system_source(1));
}

TEST_CASE("slices that share huge pages keep their bytes while their neighbours are freed") {
    const auto source = make_carving_source(make_system_source());
    std::mt19937 random{1};
    std::vector<std::span<unsigned char>> live;
    const auto free_one = [&] {
        std::swap(live.back(), live[random() % live.size()]);
        const std::span<unsigned char> buffer = live.back();
        live.pop_back();
        REQUIRE(buffer.front() != 0);
        REQUIRE(std::memcmp(buffer.data(), buffer.data() + 1, buffer.size() - 1) == 0);
        source->deallocate(buffer.data(), buffer.size());
    };

    int adjacent = 0;
    for (int i = 0; i < 200; ++i) {
        const std::size_t bytes = MemorySource::large_bytes + random() % 200 * MemorySource::page_bytes;
        auto* const buffer = static_cast<unsigned char*>(std::memset(source->allocate(bytes), i + 1, bytes));
        adjacent += !live.empty() && buffer == live.back().data() + live.back().size() ? 1 : 0;
        live.emplace_back(buffer, bytes);
        if (i >= 40) {
            free_one();
        }
        if (i % 50 == 49) {
            source->purge();
        }
    }
    CHECK(adjacent >= 20);
    while (!live.empty()) {
        free_one();
    }
}

#ifdef DATACACHE_LINKS_JEMALLOC
TEST_CASE("each source has an arena of its own, which goes with it") {
    const auto arena_of = [](MemorySource& source) {
        void* buffer = source.allocate(64);
        unsigned arena = 0;
        std::size_t size = sizeof arena;
        REQUIRE(mallctl("arenas.lookup", &arena, &size, static_cast<void*>(&buffer), sizeof buffer) == 0);
        source.deallocate(buffer, 64);
        return arena;
    };

    const auto first = default_memory_source();
    CHECK(first->name() == "jemalloc");

    // jemalloc gives a destroyed arena's number to the next.
    const unsigned second_arena = arena_of(*default_memory_source());
    CHECK(second_arena != arena_of(*first));
    CHECK(second_arena == arena_of(*default_memory_source()));
}
#else
TEST_CASE("without jemalloc, buffers come from the system") {
    CHECK(default_memory_source()->name() == "system");
}
#endif

// A sanitizer aborts on an impossible size, and keeps freed memory resident.
#ifndef DATACACHE_SANITIZED

std::size_t resident_bytes_now() {
    std::size_t pages = 0;
    std::ifstream{"/proc/self/statm"} >> pages >> pages;
    return pages * static_cast<std::size_t>(::sysconf(_SC_PAGESIZE));
}

/// Allocates as a cache with no pool would: within a budget, freeing at random to make room.
class BudgetedChurn {
public:
    static constexpr std::size_t budget = 64 * mebibyte;

    /// Four threads allocate this much in all, in sizes spread evenly over the powers of two in the range.
    void run(std::size_t total_bytes, double smallest_log2, double largest_log2) {
        std::vector<std::thread> threads;
        threads.reserve(4);
        for (unsigned seed = 0; seed < 4; ++seed) {
            threads.emplace_back([=, this] {
                std::mt19937 random{seed};
                std::uniform_real_distribution size_log2{smallest_log2, largest_log2};
                for (std::size_t done = 0; done < total_bytes / 4;) {
                    const auto bytes = static_cast<std::size_t>(std::exp2(size_log2(random)));
                    add(bytes - bytes % alignment_of_size(bytes), random);
                    done += bytes;
                }
            });
        }
        for (std::thread& thread : threads) {
            thread.join();
        }
    }

    void free_all_and_purge() {
        for (const auto& [buffer, bytes] : live_) {
            source_->deallocate(buffer, bytes);
        }
        source_->purge();
    }

    [[nodiscard]] std::size_t peak_growth() const { return peak_ - start_; }
    [[nodiscard]] std::size_t growth() const { return std::max(resident_bytes_now(), start_) - start_; }

private:
    void add(std::size_t bytes, std::mt19937& random) {
        const std::lock_guard lock{mutex_};
        for (live_bytes_ += bytes; live_bytes_ > budget; live_.pop_front()) {
            std::swap(live_.front(), live_[random() % std::min<std::size_t>(live_.size(), 64)]);
            source_->deallocate(live_.front().first, live_.front().second);
            live_bytes_ -= live_.front().second;
        }

        live_.emplace_back(std::memset(source_->allocate(bytes), 1, bytes), bytes);
        if (bytes >= mebibyte || random() % 64 == 0) {
            peak_ = std::max(peak_, resident_bytes_now());
        }
    }

    std::shared_ptr<MemorySource> source_ = default_memory_source();
    std::size_t start_ = resident_bytes_now();
    std::size_t peak_ = start_;
    std::mutex mutex_;
    std::deque<std::pair<void*, std::size_t>> live_;
    std::size_t live_bytes_ = 0;
};

TEST_CASE("freed buffers do not stay resident", "[native]") {
    constexpr std::size_t budget = BudgetedChurn::budget;
    BudgetedChurn churn;
    SECTION("in mixed sizes") {
        churn.run(10 * budget, 10, 24);
    }
    SECTION("in sizes that share huge pages") {
        churn.run(5 * budget, 16, 21);
    }
    SECTION("when small ones give way to large ones") {
        churn.run(2 * budget, 10, 16);
        churn.run(2 * budget, 20, 24);
    }

    CHECK(churn.peak_growth() > budget * 3 / 4);
    CHECK(churn.peak_growth() < budget + budget / 10 + 8 * mebibyte);
    churn.free_all_and_purge();
    CHECK(churn.growth() < 8 * mebibyte);
}

// It matters where malloc is not glibc's, as with jemalloc or a sanitizer.
TEST_CASE("two threads may be the first to purge", "[native]") {
    const auto race = [] {
        const auto source = make_system_source();
        std::atomic<int> ready{0};
        const auto purge = [&] {
            for (++ready; ready < 2;) {
                std::this_thread::yield();
            }
            source->purge();
        };
        const std::jthread first{purge};
        const std::jthread second{purge};
        return 0;
    };
    for (int round = 0; round < 100; ++round) {
        REQUIRE(testing::ChildProcess{race}.wait() == 0);
    }
}

TEST_CASE("an impossible size gives null") {
    constexpr std::size_t largest = std::numeric_limits<std::size_t>::max() - MemorySource::page_bytes + 1;
    CHECK(default_memory_source()->allocate(largest) == nullptr);
}

#endif

}  // namespace
}  // namespace datacache::platform
