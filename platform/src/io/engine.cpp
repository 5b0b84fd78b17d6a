#include "platform/src/io/engine.hpp"

#include <utility>

#include "platform/src/io/portable_engine.hpp"
#include "platform/src/io/transfer.hpp"

namespace datacache {

std::string_view to_string(Io io) noexcept {
    switch (io) {
        case Io::automatic:
            return "automatic";
        case Io::uring:
            return "uring";
        case Io::portable:
            return "portable";
    }
    return "unknown";
}

namespace platform {
namespace {

class LazyQueue final : public IoQueue {
public:
    explicit LazyQueue(IoEngine& engine) noexcept : engine_{&engine} {}

    void submit(IoRequest& request) override {
        request.transferred_bytes = 0;
        request.error.reset();
        if (outstanding_ == 0) {
            alone_ = &request;
        } else {
            if (alone_ != nullptr) {
                started_ = engine_->open_queue();
                started_->submit(*std::exchange(alone_, nullptr));
            }
            started_->submit(request);
        }
        ++outstanding_;
    }

    IoRequest& wait() noexcept override {
        --outstanding_;
        if (alone_ != nullptr) {
            finish_blocking(*alone_);
            return *std::exchange(alone_, nullptr);
        }

        IoRequest& ended = started_->wait();
        if (outstanding_ == 0) {
            started_.reset();  // An idle queue must not keep a ring from the others.
        }
        return ended;
    }

private:
    IoEngine* engine_;
    IoRequest* alone_ = nullptr;
    std::unique_ptr<IoQueue> started_;
    std::size_t outstanding_ = 0;
};

}  // namespace

std::unique_ptr<IoQueue> open_lazy_queue(IoEngine& engine) {
    return std::make_unique<LazyQueue>(engine);
}

void run_all(FileSystem& files, std::span<IoRequest> requests) {
    const std::unique_ptr<IoQueue> queue = files.open_queue();
    for (IoRequest& request : requests) {
        queue->submit(request);
    }
    for (std::size_t ended = 0; ended < requests.size(); ++ended) {
        static_cast<void>(queue->wait());
    }
}

#ifndef DATACACHE_HAS_URING
std::unique_ptr<IoEngine> make_uring_engine(unsigned /*io_threads*/) {
    throw Error{ErrorCode::unsupported, "io_uring is not part of this build"};
}
#endif

ChosenEngine choose_engine(Io wanted, unsigned io_threads) {
    if (wanted == Io::portable) {
        return {std::make_unique<PortableEngine>(io_threads), Io::portable, "it was asked for"};
    }
    if (wanted == Io::uring) {
        return {make_uring_engine(io_threads), Io::uring, "it was asked for"};
    }

    try {
        return {make_uring_engine(io_threads), Io::uring, "io_uring is available"};
    } catch (const Error& refusal) {
        return {std::make_unique<PortableEngine>(io_threads), Io::portable, refusal.what()};
    }
}

}  // namespace platform
}  // namespace datacache
