#pragma once

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <chrono>
#include <cstdint>
#include <cstring>
#include <functional>
#include <memory>
#include <random>
#include <span>
#include <string>
#include <thread>
#include <vector>

#include <datacache/datacache.hpp>

#include "tests/support/catch.hpp"
#include "tests/support/faulty_file_system.hpp"
#include "tests/support/temp_directory.hpp"
#include "tests/support/wait.hpp"

namespace datacache::testing {

inline constexpr std::size_t kib = 1 << 10;
inline constexpr std::size_t mib = 1 << 20;

using Bytes = std::byte[];

/// Calls `visit(offset, expected)` for each page of the contents that `seed` stands for.
template <class Visit>
void for_each_page(std::size_t size, std::uint32_t seed, Visit&& visit) {
    constexpr std::size_t page = 4096;
    static const std::vector<std::byte> noise = [] {
        std::vector<std::byte> bytes(65521 + page);
        std::generate(bytes.begin(), bytes.end(),
                      [random = std::mt19937{1}]() mutable { return static_cast<std::byte>(random()); });
        return bytes;
    }();

    for (std::size_t offset = 0; offset < size; offset += page) {
        const auto start =
            static_cast<std::size_t>((std::uint64_t{seed} * 7919 + offset / page * 104729) % 65521);
        visit(offset, std::span{noise.data() + start, std::min(page, size - offset)});
    }
}

inline void fill(std::span<std::byte> bytes, std::uint32_t seed) {
    for_each_page(bytes.size(), seed, [&](std::size_t offset, std::span<const std::byte> expected) {
        std::memcpy(bytes.data() + offset, expected.data(), expected.size());
    });
}

inline bool has_contents(std::span<const std::byte> bytes, std::size_t size, std::uint32_t seed) {
    bool same = bytes.size() == size;
    for_each_page(size, seed, [&](std::size_t offset, std::span<const std::byte> expected) {
        same = same && std::memcmp(bytes.data() + offset, expected.data(), expected.size()) == 0;
    });
    return same;
}

inline bool holds(const AnyRef& ref, std::size_t size, std::uint32_t seed) {
    return ref && has_contents(ref.bytes(), size, seed);
}

inline Owned<Bytes> make(DataCache& cache, std::size_t size, std::uint32_t seed = 0) {
    Owned<Bytes> owned = cache.alloc<Bytes>(size);
    fill(owned.span(), seed);
    return owned;
}

inline CacheId id(std::uint32_t number, Persistence persistence = Persistence::permanent) {
    return {"study", std::to_string(number), persistence};
}

inline std::vector<CacheId> ids(std::uint32_t count) {
    std::vector<CacheId> all;
    all.reserve(count);
    for (std::uint32_t number = 0; number < count; ++number) {
        all.push_back(id(number));
    }
    return all;
}

/// Adds id(0), id(1), ..., each with its number as its seed.
inline void add_series(DataCache& cache, std::uint32_t count, std::size_t size) {
    for (std::uint32_t number = 0; number < count; ++number) {
        cache.add_persistent(id(number), make(cache, size, number));
    }
}

inline bool is_resident(DataCache& cache, const CacheId& item) {
    const std::optional<ItemInfo> info = cache.info(item);
    return info && info->state != ItemState::on_disk;
}

/// A cache that does not heed the machine, and does not wait for pins.
inline Options in_memory(std::uint64_t memory_limit = 16 * mib) {
    return {.memory_limit = memory_limit, .allocation_timeout = {}, .watch_pressure = false};
}

/// A real directory whose operations a test can fail or hold up.
struct Disk {
    explicit Disk(Io engine = Io::automatic) : io{engine} {}

    [[nodiscard]] Options options(std::uint64_t memory_limit = 16 * mib) const {
        Options options = in_memory(memory_limit);
        options.directory = directory.path();
        options.file_system = files;
        return options;
    }

    void refuse_writes(int error_number = ENOSPC) const {
        files->set_hook([error_number](FileOperation operation, const std::string&) {
            return operation == FileOperation::write ? error_number : 0;
        });
    }

    /// Every such operation waits at the gate.
    void hold(FileOperation held, Gate& gate) const {
        files->set_hook([held, &gate](FileOperation operation, const std::string&) {
            if (operation == held) {
                gate.pass();
            }
            return 0;
        });
    }

    /// Keeps in `largest` the most files that one sync of their folder made durable. Each waits at the gate.
    void measure_batches(std::atomic<int>& largest, Gate& gate) const {
        const auto unsettled = std::make_shared<std::atomic<int>>(0);
        files->set_hook([unsettled, &largest, &gate](FileOperation operation, const std::string&) {
            if (operation == FileOperation::rename) {
                gate.pass();
                largest = std::max(largest.load(), ++*unsettled);
            } else if (operation == FileOperation::sync_directory) {
                *unsettled = 0;
            }
            return 0;
        });
    }

    void recover() const { files->set_hook(nullptr); }

    Io io;
    TempDirectory directory;
    std::shared_ptr<FaultyFileSystem> files =
        std::make_shared<FaultyFileSystem>(directory.path().string(), io);
};

/// The system's memory, counted, and refused on request.
class CountingSource final : public MemorySource {
public:
    void* allocate(std::size_t bytes) noexcept override {
        if (live_bytes + bytes > refuse_above) {
            return nullptr;
        }
        ++allocations;
        const std::size_t now = live_bytes += bytes;
        for (std::size_t peak = peak_bytes; now > peak && !peak_bytes.compare_exchange_weak(peak, now);) {
        }
        return real_->allocate(bytes);
    }

    void deallocate(void* buffer, std::size_t bytes) noexcept override {
        real_->deallocate(buffer, bytes);
        live_bytes -= bytes;
    }

    void purge() noexcept override { real_->purge(); }
    [[nodiscard]] std::string_view name() const noexcept override { return "counting"; }

    std::atomic<std::size_t> live_bytes{0};
    std::atomic<std::size_t> peak_bytes{0};
    std::atomic<std::size_t> allocations{0};
    std::atomic<std::size_t> refuse_above{~std::size_t{0}};

private:
    std::shared_ptr<MemorySource> real_ = default_memory_source();
};

inline const std::string no_failure;

/// Runs `body(0)`, `body(1)`, ... side by side. Returns what went wrong: Catch cannot be used from them.
inline std::string on_threads(std::uint32_t count, const std::function<bool(std::uint32_t)>& body) {
    std::vector<std::string> failures(count);
    {
        std::vector<std::jthread> threads;
        threads.reserve(count);
        for (std::uint32_t number = 0; number < count; ++number) {
            threads.emplace_back([&, number] {
                try {
                    failures[number] = body(number) ? "" : "a wrong result";
                } catch (const std::exception& error) {
                    failures[number] = error.what();
                }
            });
        }
    }
    return *std::max_element(failures.begin(), failures.end());
}

inline bool mentions(const std::optional<Error>& error, const std::string& text) {
    return error && std::string_view{error->what()}.find(text) != std::string_view::npos;
}

}  // namespace datacache::testing
