#include "perf/bare_loop.hpp"

#include <fcntl.h>
#include <liburing.h>
#include <sys/mman.h>
#include <unistd.h>
#include <xxhash.h>

#include <algorithm>
#include <cstring>
#include <memory>
#include <numeric>
#include <string>
#include <utility>
#include <vector>

#include "perf/harness.hpp"

extern "C" [[gnu::weak]] XXH64_hash_t XXH3_64bits_withSeed_dispatch(const void*, size_t, XXH64_hash_t);

namespace datacache::perf {
namespace {

constexpr std::size_t transfers_in_flight = 16;
constexpr std::size_t files_synced_together = 64;
constexpr unsigned ring_entries = 256;
constexpr std::size_t huge_page_bytes = 2 * mib;

/// A ring, and buffers that have been touched.
class Transfers {
public:
    explicit Transfers(const BareLoop& loop)
        : loop_{loop},
          mapped_bytes_{transfers_in_flight * loop.item_bytes + huge_page_bytes},
          mapping_{
              ::mmap(nullptr, mapped_bytes_, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0)},
          files_(loop.items, -1),
          buffer_of_(loop.items),
          free_buffers_(transfers_in_flight) {
        require(mapping_ != MAP_FAILED && io_uring_queue_init(ring_entries, &ring_, 0) == 0,
                "cannot set up io_uring");
        ::madvise(mapping_, mapped_bytes_, MADV_HUGEPAGE);
        std::memset(mapping_, 1, mapped_bytes_);

        void* start = mapping_;
        std::size_t space = mapped_bytes_;
        buffers_ = static_cast<std::byte*>(std::align(huge_page_bytes, 1, start, space));
        std::iota(free_buffers_.begin(), free_buffers_.end(), std::size_t{0});
    }

    ~Transfers() {
        io_uring_queue_exit(&ring_);
        ::munmap(mapping_, mapped_bytes_);
    }

    Transfers(const Transfers&) = delete;
    Transfers& operator=(const Transfers&) = delete;

    /// Returns seconds.
    double run(bool writes) {
        const std::uint64_t expected = checksum_of(buffer(0));
        const Stopwatch watch;
        std::vector<std::size_t> unsynced;
        for (std::size_t started = 0, moved = 0, ended = 0; ended < loop_.items;) {
            for (; started < loop_.items && !free_buffers_.empty(); ++started) {
                start(started, writes);
                require(!writes || checksum_of(buffer(buffer_of_[started])) == expected, "a buffer changed");
            }

            const auto [item, was_sync] = wait();
            if (!was_sync) {
                ++moved;
                require(writes || checksum_of(buffer(buffer_of_[item])) == expected,
                        "the bare loop read a wrong item");
                free_buffers_.push_back(buffer_of_[item]);
            }
            if (was_sync || !writes) {
                ::close(files_[item]);
                ++ended;
                continue;
            }

            unsynced.push_back(item);
            if (unsynced.size() == files_synced_together || moved == loop_.items) {
                std::ranges::for_each(std::exchange(unsynced, {}),
                                      [&](std::size_t written) { sync(written); });
            }
        }
        return watch.seconds();
    }

private:
    [[nodiscard]] std::span<std::byte> buffer(std::size_t number) const noexcept {
        return {buffers_ + number * loop_.item_bytes, loop_.item_bytes};
    }

    void start(std::size_t item, bool writes) {
        files_[item] = ::open((loop_.directory / std::to_string(item)).c_str(),
                              (writes ? O_WRONLY | O_CREAT : O_RDONLY) | O_DIRECT | O_CLOEXEC, 0600);
        require(files_[item] >= 0, "the bare loop cannot open a file");
        buffer_of_[item] = free_buffers_.back();
        free_buffers_.pop_back();

        io_uring_sqe* const entry = io_uring_get_sqe(&ring_);
        io_uring_prep_rw(writes ? IORING_OP_WRITE : IORING_OP_READ, entry, files_[item],
                         buffer(buffer_of_[item]).data(), static_cast<unsigned>(loop_.item_bytes), 0);
        entry->user_data = 2 * item;
        io_uring_submit(&ring_);
    }

    void sync(std::size_t item) {
        io_uring_sqe* const entry = io_uring_get_sqe(&ring_);
        io_uring_prep_fsync(entry, files_[item], IORING_FSYNC_DATASYNC);
        entry->user_data = 2 * item + 1;
    }

    /// The item whose request has ended, and whether that was its sync.
    std::pair<std::size_t, bool> wait() {
        io_uring_cqe* ended = nullptr;
        io_uring_submit(&ring_);
        require(io_uring_wait_cqe(&ring_, &ended) == 0, "cannot wait for io_uring");

        const auto item = static_cast<std::size_t>(ended->user_data / 2);
        const bool was_sync = ended->user_data % 2 != 0;
        require(std::cmp_equal(ended->res, was_sync ? 0 : loop_.item_bytes),
                "a request of the bare loop failed");
        io_uring_cqe_seen(&ring_, ended);
        return {item, was_sync};
    }

    const BareLoop& loop_;
    std::size_t mapped_bytes_;
    void* mapping_;
    std::byte* buffers_ = nullptr;
    io_uring ring_{};
    std::vector<int> files_;
    std::vector<std::size_t> buffer_of_;
    std::vector<std::size_t> free_buffers_;
};

}  // namespace

std::uint64_t checksum_of(std::span<const std::byte> bytes) noexcept {
    return XXH3_64bits_withSeed_dispatch != nullptr
               ? XXH3_64bits_withSeed_dispatch(bytes.data(), bytes.size(), 0)
               : XXH3_64bits(bytes.data(), bytes.size());
}

bool BareLoop::runs_here() const {
    io_uring ring{};
    if (io_uring_queue_init(1, &ring, 0) != 0) {
        return false;
    }
    io_uring_queue_exit(&ring);

    const int file = ::open((directory / "direct").c_str(), O_WRONLY | O_CREAT | O_DIRECT | O_CLOEXEC, 0600);
    return file >= 0 && ::close(file) == 0;
}

double BareLoop::write() const {
    return Transfers{*this}.run(true);
}

double BareLoop::read() const {
    return Transfers{*this}.run(false);
}

}  // namespace datacache::perf
