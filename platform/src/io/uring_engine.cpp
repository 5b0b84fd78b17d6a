// The io_uring engine. Each batch has a ring to itself, and its caller both submits and waits: the kernel
// cancels the requests of a thread that exits, and this one cannot exit before they have ended.

#include <liburing.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <mutex>
#include <system_error>
#include <thread>
#include <utility>
#include <vector>

#include "platform/src/io/engine.hpp"
#include "platform/src/io/transfer.hpp"

namespace datacache::platform {
namespace {

constexpr unsigned ring_depth = 32;
constexpr std::size_t max_rings = 4;

/// Bounds how much of the device's queue one batch fills, and so how long another thread's read waits there.
constexpr std::size_t max_bytes_in_flight = 4 << 20;

std::size_t bytes_asked_by(const IoRequest& request) noexcept {
    return request.parts[0].size() + request.parts[1].size() + request.parts[2].size();
}

Error uring_refusal(int error_number) {
    return Error{ErrorCode::unsupported,
                 "io_uring is not available: " + std::generic_category().message(error_number)};
}

/// For one thread at a time.
class Ring {
public:
    Ring() {
        if (const int result = ::io_uring_queue_init(ring_depth, &ring_, 0); result < 0) {
            throw uring_refusal(-result);
        }

        // A sandbox may allow the set-up and forbid the use.
        ::io_uring_prep_nop(::io_uring_get_sqe(&ring_));
        if (const int result = ::io_uring_submit_and_wait(&ring_, 1); result < 0) {
            ::io_uring_queue_exit(&ring_);
            throw uring_refusal(-result);
        }
        ::io_uring_cq_advance(&ring_, 1);
    }

    ~Ring() { ::io_uring_queue_exit(&ring_); }

    Ring(const Ring&) = delete;
    Ring& operator=(const Ring&) = delete;

    /// Ends every request whatever happens. Returns whether the ring can be used again.
    [[nodiscard]] bool run(std::span<IoRequest> requests, const OnRequestDone& on_done) noexcept {
        while (!requests.empty() || in_flight_ > 0) {
            while (!requests.empty() && has_room()) {
                begin(requests.front());
                requests = requests.subspan(1);
            }

            const int result = ::io_uring_submit_and_wait(&ring_, 1);
            if (result < 0 && result != -EINTR) {
                finish_without_ring(requests, on_done);
                return false;
            }
            reap_one(on_done);
        }
        return true;
    }

private:
    struct Slot {
        IoRequest* request = nullptr;
        Remainder rest;  // Older kernels read this until the request ends.
    };

    [[nodiscard]] bool has_room() const noexcept {
        // Two at least, so that the device has work while the caller checks a huge buffer.
        return in_flight_ < 2 || (in_flight_ < ring_depth && bytes_in_flight_ < max_bytes_in_flight);
    }

    void begin(IoRequest& request) noexcept {
        Slot& slot = *std::find_if(slots_.begin(), slots_.end(), [](const Slot& s) { return !s.request; });
        slot.request = &request;
        ++in_flight_;
        bytes_in_flight_ += bytes_asked_by(request);
        queue(slot);
    }

    void queue(Slot& slot) noexcept {
        io_uring_sqe* const entry = ::io_uring_get_sqe(&ring_);  // There is one for each slot.
        const int descriptor = slot.request->file->descriptor();
        slot.rest = remainder_of(*slot.request);
        const Remainder& rest = slot.rest;

        switch (slot.request->kind) {
            case IoRequest::Kind::read:
                ::io_uring_prep_readv(entry, descriptor, rest.parts.data(), rest.count, rest.offset);
                break;
            case IoRequest::Kind::write:
                ::io_uring_prep_writev(entry, descriptor, rest.parts.data(), rest.count, rest.offset);
                break;
            case IoRequest::Kind::sync:
                ::io_uring_prep_fsync(entry, descriptor, IORING_FSYNC_DATASYNC);
                break;
        }
        ::io_uring_sqe_set_data(entry, &slot);
    }

    /// Takes one completion, if there is one. One only, so that its place is refilled before the next is
    /// checked; submitting nothing while completions wait costs no system call.
    bool reap_one(const OnRequestDone& on_done) noexcept {
        io_uring_cqe* completion = nullptr;
        if (::io_uring_peek_cqe(&ring_, &completion) != 0) {
            return false;
        }
        Slot& slot = *static_cast<Slot*>(::io_uring_cqe_get_data(completion));
        const int result = completion->res;
        ::io_uring_cqe_seen(&ring_, completion);

        if (result == -EAGAIN || result == -ECANCELED) {
            // The kernel could not start a worker, or this file cannot be waited on.
            finish_blocking(*slot.request);
        } else if (!advance(*slot.request, result)) {
            queue(slot);
            return true;
        }
        end(slot, on_done);
        return true;
    }

    void end(Slot& slot, const OnRequestDone& on_done) noexcept {
        IoRequest& request = *std::exchange(slot.request, nullptr);
        --in_flight_;
        bytes_in_flight_ -= bytes_asked_by(request);
        on_done(request);
    }

    /// For when the kernel stops taking requests. Those that it took still use their buffers.
    void finish_without_ring(std::span<IoRequest> not_begun, const OnRequestDone& on_done) noexcept {
        while (in_flight_ > ::io_uring_sq_ready(&ring_)) {
            if (!reap_one(on_done)) {
                std::this_thread::sleep_for(std::chrono::milliseconds{1});
            }
        }
        for (Slot& slot : slots_) {
            if (slot.request != nullptr) {
                finish_blocking(*slot.request);
                end(slot, on_done);
            }
        }
        run_blocking(not_begun, on_done);
    }

    io_uring ring_{};
    std::array<Slot, ring_depth> slots_{};
    unsigned in_flight_ = 0;
    std::size_t bytes_in_flight_ = 0;
};

class UringEngine final : public IoEngine {
public:
    UringEngine() {
        idle_.reserve(max_rings);
        idle_.push_back(std::make_unique<Ring>());
    }

    void run(std::span<IoRequest> requests, const OnRequestDone& on_done) override {
        std::unique_ptr<Ring> ring = borrow_ring();
        if (!ring) {
            run_blocking(requests, on_done);
            return;
        }

        const bool reusable = ring->run(requests, on_done);
        const std::lock_guard lock{mutex_};
        --borrowed_;
        if (reusable) {
            idle_.push_back(std::move(ring));
        }
    }

private:
    /// Null, rather than a wait, if all are in use or the system will not give another.
    std::unique_ptr<Ring> borrow_ring() noexcept {
        const std::lock_guard lock{mutex_};
        if (borrowed_ == max_rings) {
            return nullptr;
        }
        if (idle_.empty()) {
            try {
                idle_.push_back(std::make_unique<Ring>());
            } catch (const std::exception&) {
                return nullptr;
            }
        }

        std::unique_ptr<Ring> ring = std::move(idle_.back());
        idle_.pop_back();
        ++borrowed_;
        return ring;
    }

    std::mutex mutex_;
    std::vector<std::unique_ptr<Ring>> idle_;
    std::size_t borrowed_ = 0;
};

}  // namespace

std::unique_ptr<IoEngine> make_uring_engine() {
    return std::make_unique<UringEngine>();
}

}  // namespace datacache::platform
