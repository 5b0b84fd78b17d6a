// Cuts buffers that are smaller than a huge page, such as image slices, from runs of huge pages. They then
// fault in faster, and are contiguous in physical memory, which makes direct I/O much cheaper for the device.
//
// A run is handed out from front to back, once. A freed buffer leaves memory at once, and its addresses
// follow when the whole run is free. So all that is resident and unused is the rest of one huge page.

#include <cstdint>
#include <map>
#include <mutex>
#include <new>
#include <utility>

#include "platform/internal/pages.hpp"
#include "platform/src/memory/sources.hpp"

namespace datacache::platform {
namespace {

constexpr std::size_t run_bytes = 4 * huge_page_bytes;

/// A cache that holds less than this in such buffers cannot spare part of a huge page.
constexpr std::size_t min_live_bytes_to_carve = 4 << 20;

/// Runs may take this many times the address space of the live buffers.
constexpr std::size_t max_run_spread = 4;

bool is_carvable(std::size_t bytes) noexcept {
    return bytes >= MemorySource::large_bytes && bytes < huge_page_bytes;
}

class CarvingSource final : public MemorySource {
public:
    explicit CarvingSource(std::shared_ptr<MemorySource> inner) noexcept : inner_{std::move(inner)} {}
    ~CarvingSource() override { close_run(); }

    CarvingSource(const CarvingSource&) = delete;
    CarvingSource& operator=(const CarvingSource&) = delete;

    void* allocate(std::size_t bytes) noexcept override {
        if (!is_carvable(bytes)) {
            return inner_->allocate(bytes);
        }

        const std::lock_guard lock{mutex_};
        void* const buffer = make_room_in_run(bytes) ? carve(bytes) : inner_->allocate(bytes);
        live_bytes_ += buffer != nullptr ? bytes : 0;
        return buffer;
    }

    void deallocate(void* buffer, std::size_t bytes) noexcept override {
        if (is_carvable(bytes)) {
            const std::lock_guard lock{mutex_};
            live_bytes_ -= bytes;
            if (const auto run = run_holding(buffer); run != runs_.end()) {
                release(run, buffer, bytes);
                return;
            }
        }
        inner_->deallocate(buffer, bytes);
    }

    void purge() noexcept override {
        {
            const std::lock_guard lock{mutex_};
            close_run();
        }
        inner_->purge();
    }

    [[nodiscard]] std::string_view name() const noexcept override { return inner_->name(); }

private:
    /// By address, how many bytes of each have not been released. The open run's rest counts.
    using Runs = std::map<std::byte*, std::size_t, std::less<>>;

    bool make_room_in_run(std::size_t bytes) noexcept {
        if (bytes <= rest_bytes_) {
            return true;
        }
        close_run();
        if (live_bytes_ < min_live_bytes_to_carve ||
            runs_.size() * run_bytes / max_run_spread > live_bytes_) {
            return false;
        }

        auto* const run = static_cast<std::byte*>(inner_->allocate(run_bytes));
        if (run == nullptr) {
            return false;
        }
        try {
            runs_.emplace(run, run_bytes);
        } catch (const std::bad_alloc&) {
            inner_->deallocate(run, run_bytes);
            return false;
        }
        rest_ = run;
        rest_bytes_ = run_bytes;
        return true;
    }

    void* carve(std::size_t bytes) noexcept {
        rest_bytes_ -= bytes;
        return std::exchange(rest_, rest_ + bytes);
    }

    void close_run() noexcept {
        if (rest_bytes_ > 0) {
            release(run_holding(rest_), rest_, std::exchange(rest_bytes_, 0));
        }
    }

    Runs::iterator run_holding(void* buffer) noexcept {
        auto run = runs_.upper_bound(static_cast<std::byte*>(buffer));
        const bool inside = run != runs_.begin() && std::less<void*>{}(buffer, (--run)->first + run_bytes);
        return inside ? run : runs_.end();
    }

    void release(Runs::iterator run, void* piece, std::size_t bytes) noexcept {
        run->second -= bytes;
        if (run->second > 0) {
            discard_from_huge_pages(piece, bytes);
        } else {
            inner_->deallocate(run->first, run_bytes);
            runs_.erase(run);
        }
    }

    const std::shared_ptr<MemorySource> inner_;

    std::mutex mutex_;
    Runs runs_;
    std::byte* rest_ = nullptr;  // What the open run has yet to hand out.
    std::size_t rest_bytes_ = 0;
    std::size_t live_bytes_ = 0;  // Of every carvable size, carved or not.
};

}  // namespace

std::shared_ptr<MemorySource> make_carving_source(std::shared_ptr<MemorySource> inner) {
    return std::make_shared<CarvingSource>(std::move(inner));
}

}  // namespace datacache::platform
