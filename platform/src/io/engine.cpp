#include "platform/src/io/engine.hpp"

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

void run_blocking(std::span<IoRequest> requests, const OnRequestDone& on_done) {
    for (IoRequest& request : requests) {
        finish_blocking(request);
        on_done(request);
    }
}

#ifndef DATACACHE_HAS_URING
std::unique_ptr<IoEngine> make_uring_engine() {
    throw Error{ErrorCode::unsupported, "io_uring is not part of this build"};
}
#endif

ChosenEngine choose_engine(Io wanted) {
    if (wanted == Io::portable) {
        return {make_portable_engine(), Io::portable, "it was asked for"};
    }
    if (wanted == Io::uring) {
        return {make_uring_engine(), Io::uring, "it was asked for"};
    }

    try {
        return {make_uring_engine(), Io::uring, "io_uring is available"};
    } catch (const Error& refusal) {
        return {make_portable_engine(), Io::portable, refusal.what()};
    }
}

}  // namespace platform
}  // namespace datacache
