#pragma once

#include <atomic>
#include <filesystem>
#include <list>
#include <mutex>
#include <string>
#include <thread>

#include "platform/internal/descriptor.hpp"
#include "tests/support/temp_directory.hpp"

namespace datacache::testing {

/// Stands between a client and a server's Unix socket, and plays a faulty network.
/// It knows a connection by the name that the client gives it, such as "datacache-data".
class Relay {
public:
    explicit Relay(std::filesystem::path server_socket);
    ~Relay();

    Relay(const Relay&) = delete;
    Relay& operator=(const Relay&) = delete;

    [[nodiscard]] std::string url() const { return "redis+unix://" + (directory_.path() / "relay").string(); }

    /// Holds back the next reply that contains `text`, and all that follows on its connection.
    void hold_reply_with(const std::string& text);
    [[nodiscard]] bool is_holding();
    void release();

    /// Cuts the connection in place of delivering what is held.
    void lose_held_reply();

    /// Closes the server's end of the connections with this name. The client hears nothing more, and no end.
    void cut_silently(const std::string& name);

private:
    struct Pair {
        platform::Descriptor client;
        platform::Descriptor server;
        std::string greeting{};
        std::string held{};
        std::atomic<bool> is_cut = false;
    };

    void run();
    void accept();
    [[nodiscard]] bool forward_request(Pair& pair);
    [[nodiscard]] bool forward_reply(Pair& pair);

    const std::filesystem::path server_socket_;
    TempDirectory directory_;
    platform::Descriptor listener_;
    std::mutex mutex_;
    std::list<Pair> pairs_;
    std::string awaited_text_;
    std::atomic<bool> stopped_ = false;
    std::thread thread_;
};

}  // namespace datacache::testing
