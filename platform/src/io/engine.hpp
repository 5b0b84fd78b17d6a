#pragma once

#include <functional>
#include <memory>
#include <span>
#include <string>

#include "platform/src/file_system.hpp"

namespace datacache::platform {

using OnRequestDone = std::function<void(IoRequest&)>;

/// Keeps several requests in flight. Thread-safe, and no batch waits for another.
class IoEngine {
public:
    virtual ~IoEngine() = default;

    /// See FileSystem::run. There are two requests or more, their outcomes are clear, and `on_done` is set.
    virtual void run(std::span<IoRequest> requests, const OnRequestDone& on_done) = 0;
};

/// Runs the requests one after another on this thread, with no engine.
void run_blocking(std::span<IoRequest> requests, const OnRequestDone& on_done);

[[nodiscard]] std::unique_ptr<IoEngine> make_portable_engine();

/// Throws Error (unsupported), with the cause, if the system refuses io_uring.
[[nodiscard]] std::unique_ptr<IoEngine> make_uring_engine();

struct ChosenEngine {
    std::unique_ptr<IoEngine> engine;
    Io io = Io::portable;
    std::string reason;
};

[[nodiscard]] ChosenEngine choose_engine(Io wanted);

}  // namespace datacache::platform
