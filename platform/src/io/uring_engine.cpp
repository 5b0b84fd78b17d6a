// The io_uring engine. Each busy queue has a ring to itself, and its caller both submits and waits, because
// the kernel cancels the requests of a thread that exits.

#include <liburing.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <mutex>
#include <system_error>
#include <thread>
#include <utility>
#include <vector>

#include "platform/src/files/posix_file.hpp"
#include "platform/src/io/portable_engine.hpp"
#include "platform/src/io/transfer.hpp"

namespace datacache::platform {
namespace {

constexpr unsigned ring_depth = 32;

/// Any number of rings may be in use. Only this many are kept for later, since each takes a descriptor.
constexpr std::size_t max_idle_rings = 8;

/// Bounds how much of the device's queue one caller fills, and so how long another thread's read waits there.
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

    [[nodiscard]] bool is_idle() const noexcept { return in_flight_ == 0; }

    [[nodiscard]] bool has_room() const noexcept {
        // Two at least, so that the device has work while the caller checks a huge buffer.
        return in_flight_ < 2 || (in_flight_ < ring_depth && bytes_in_flight_ < max_bytes_in_flight);
    }

    /// There must be room. The kernel hears of the request at the next `enter`.
    void add(IoRequest& request) noexcept {
        Slot& slot = *std::find_if(slots_.begin(), slots_.end(), [](const Slot& s) { return !s.request; });
        slot.request = &request;
        ++in_flight_;
        bytes_in_flight_ += bytes_asked_by(request);
        prepare(slot);
    }

    /// Hands the kernel what was added, and waits until there are this many completions. It makes no system
    /// call if there is nothing to do. False if the kernel refuses, and then only `abandon` may follow.
    [[nodiscard]] bool enter(unsigned completions) noexcept {
        const int result = ::io_uring_submit_and_wait(&ring_, completions);
        return result >= 0 || result == -EINTR;
    }

    /// Takes one completion. Null if there is none, or if its request has more to transfer.
    [[nodiscard]] IoRequest* reap() noexcept {
        io_uring_cqe* completion = nullptr;
        if (::io_uring_peek_cqe(&ring_, &completion) != 0) {
            return nullptr;
        }
        Slot& slot = *static_cast<Slot*>(::io_uring_cqe_get_data(completion));
        const int result = completion->res;
        ::io_uring_cqe_seen(&ring_, completion);

        if (result == -EAGAIN || result == -ECANCELED) {
            // The kernel could not start a worker, or this file cannot be waited on.
            finish_blocking(*slot.request);
        } else if (!advance(*slot.request, result)) {
            prepare(slot);
            return nullptr;
        }
        return &release(slot);
    }

    /// Waits for the requests that the kernel took, since they still use their buffers, and gives up the
    /// rest.
    void abandon(RequestList& ended, RequestList& unfinished) noexcept {
        while (in_flight_ > ::io_uring_sq_ready(&ring_)) {
            if (IoRequest* const request = reap()) {
                ended.push(*request);
            } else {
                std::this_thread::sleep_for(std::chrono::milliseconds{1});
            }
        }
        for (Slot& slot : slots_) {
            if (slot.request != nullptr) {
                unfinished.push(release(slot));
            }
        }
    }

private:
    struct Slot {
        IoRequest* request = nullptr;
        Remainder rest;  // Older kernels read this until the request ends.
    };

    void prepare(Slot& slot) noexcept {
        io_uring_sqe* const entry = ::io_uring_get_sqe(&ring_);  // There is one for each slot.
        const int descriptor = descriptor_of(*slot.request->file);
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

    IoRequest& release(Slot& slot) noexcept {
        --in_flight_;
        bytes_in_flight_ -= bytes_asked_by(*slot.request);
        return *std::exchange(slot.request, nullptr);
    }

    io_uring ring_{};
    std::array<Slot, ring_depth> slots_{};
    unsigned in_flight_ = 0;
    std::size_t bytes_in_flight_ = 0;
};

/// Thread-safe.
class RingPool {
public:
    /// Throws Error (unsupported) if the system refuses the first ring.
    RingPool() {
        idle_.reserve(max_idle_rings);
        idle_.push_back(std::make_unique<Ring>());
    }

    /// Null if none is idle and the system will not give another.
    [[nodiscard]] std::unique_ptr<Ring> borrow() noexcept {
        if (const std::lock_guard lock{mutex_}; !idle_.empty()) {
            std::unique_ptr<Ring> ring = std::move(idle_.back());
            idle_.pop_back();
            return ring;
        }
        try {
            return std::make_unique<Ring>();
        } catch (const std::exception&) {
            return nullptr;
        }
    }

    void give_back(std::unique_ptr<Ring> ring) noexcept {
        const std::lock_guard lock{mutex_};
        if (idle_.size() < max_idle_rings) {
            idle_.push_back(std::move(ring));
        }
    }

private:
    std::mutex mutex_;
    std::vector<std::unique_ptr<Ring>> idle_;
};

class RingQueue final : public IoQueue {
public:
    RingQueue(RingPool& rings, PortableEngine& portable) noexcept
        : rings_{&rings}, ring_{rings.borrow()}, fallback_{portable} {}

    ~RingQueue() override {
        backlog_ = {};
        while (ring_ && !ring_->is_idle()) {
            static_cast<void>(await_completion());
        }
        if (ring_) {
            rings_->give_back(std::move(ring_));
        }
    }

    RingQueue(const RingQueue&) = delete;
    RingQueue& operator=(const RingQueue&) = delete;

    void submit(IoRequest& request) noexcept override {
        backlog_.push(request);
        top_up();
    }

    IoRequest& wait() noexcept override {
        while (ring_) {
            if (IoRequest* const request = await_completion()) {
                // The device gets its next request before the caller starts to check this one.
                top_up();
                return *request;
            }
        }
        return ended_.empty() ? fallback_.wait() : ended_.pop();
    }

private:
    /// Null if no request ended.
    IoRequest* await_completion() noexcept {
        if (IoRequest* const request = ring_->reap()) {
            return request;
        }
        if (!ring_->enter(1)) {
            abandon_ring();
            top_up();
        }
        return nullptr;
    }

    void top_up() noexcept {
        if (ring_) {
            while (!backlog_.empty() && ring_->has_room()) {
                ring_->add(backlog_.pop());
            }
            if (!ring_->enter(0)) {
                abandon_ring();
            }
        }
        while (!ring_ && !backlog_.empty()) {
            fallback_.submit(backlog_.pop());
        }
    }

    void abandon_ring() noexcept {
        ring_->abandon(ended_, backlog_);
        ring_.reset();
    }

    RingPool* rings_;
    std::unique_ptr<Ring> ring_;  // Null once the kernel has refused, and then `fallback_` does the work.
    RequestList backlog_;         // These wait for room in the ring.
    RequestList ended_;           // These ended while the ring was being abandoned.
    PortableEngine::Queue fallback_;
};

class UringEngine final : public IoEngine {
public:
    explicit UringEngine(unsigned io_threads) : portable_{io_threads} {}

    std::unique_ptr<IoQueue> open_queue() override { return std::make_unique<RingQueue>(rings_, portable_); }

private:
    RingPool rings_;
    PortableEngine portable_;
};

}  // namespace

std::unique_ptr<IoEngine> make_uring_engine(unsigned io_threads) {
    return std::make_unique<UringEngine>(io_threads);
}

}  // namespace datacache::platform
