#pragma once

#include <memory>
#include <string>

#include "platform/src/file_system.hpp"

namespace datacache::platform {

/// Keeps several requests in flight. Thread-safe, and no queue waits for another.
class IoEngine {
public:
    virtual ~IoEngine() = default;

    /// A queue that starts each request as soon as its window allows. It expects requests whose outcomes have
    /// been cleared, and its `submit` does not throw.
    [[nodiscard]] virtual std::unique_ptr<IoQueue> open_queue() = 0;
};

/// A queue that uses the engine only while several requests are outstanding. One that is alone is a plain
/// blocking call in `wait`, which is cheaper than either engine.
[[nodiscard]] std::unique_ptr<IoQueue> open_lazy_queue(IoEngine& engine);

/// Throws Error (unsupported), with the cause, if the system refuses io_uring. Should it refuse later,
/// requests go to a portable engine with up to `io_threads` workers.
[[nodiscard]] std::unique_ptr<IoEngine> make_uring_engine(unsigned io_threads);

struct ChosenEngine {
    std::unique_ptr<IoEngine> engine;
    Io io = Io::portable;
    std::string reason;
};

[[nodiscard]] ChosenEngine choose_engine(Io wanted, unsigned io_threads);

}  // namespace datacache::platform
