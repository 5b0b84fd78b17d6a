#pragma once

#include <array>
#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "tests/support/child_process.hpp"
#include "tests/support/reserved_port.hpp"
#include "tests/support/temp_directory.hpp"

// Real Redis processes, on loopback. Each dies with the thread that started it, however that ends.
// Whatever goes wrong throws std::runtime_error.

namespace datacache::testing {

using Words = std::vector<std::string>;

class RedisServer {
public:
    /// `configuration` is lines of redis.conf. One that starts with "sentinel" makes it a sentinel.
    explicit RedisServer(const Words& configuration = {});

    [[nodiscard]] std::string port() const { return port_.text(); }
    [[nodiscard]] std::string address() const { return "127.0.0.1:" + port(); }
    [[nodiscard]] std::string url() const { return "redis://" + address(); }
    [[nodiscard]] std::filesystem::path socket_path() const { return directory_.path() / "socket"; }

    /// As redis-cli would: returns the reply, with a list's elements on lines of their own.
    std::string call(const Words& command) const;

    /// The same, but returns an error's text, or "" if the server cannot be reached.
    std::string try_call(const Words& command) const;

    /// The number that follows `label` in INFO, such as "cmdstat_get:calls=", or 0.
    [[nodiscard]] std::uint64_t figure(std::string_view label) const;

    /// Closes every connection with this name, and returns how many there were.
    int kill_connections(std::string_view name) const;

    void kill() { process_.reset(); }

    /// Starts it again after `kill`: on the same port, and empty.
    void start();

private:
    [[nodiscard]] std::string run(const Words& command, bool& failed) const;

    TempDirectory directory_;
    ReservedPort port_;
    bool is_sentinel_ = false;
    std::optional<ChildProcess> process_;
};

/// A master, its replica, and a sentinel that knows both.
class ReplicatedRedis {
public:
    ReplicatedRedis();

    [[nodiscard]] std::string url() const { return "redis+sentinel://" + sentinel.address() + "/pacs"; }

    /// Returns once the replica has all that the master has.
    void await_replication() const;

    /// Returns once the sentinel has promoted the replica.
    void fail_over() const;

    /// Kills the master, and returns once the sentinel has noticed and promoted the replica by itself.
    void lose_master();

    [[nodiscard]] bool has_failed_over() const;

    RedisServer master;
    RedisServer replica;
    RedisServer sentinel;
};

/// Three masters, with a third of the slots each.
class RedisCluster {
public:
    RedisCluster();

    [[nodiscard]] std::string url() const { return "redis+cluster://" + nodes_[0]->address(); }
    [[nodiscard]] RedisServer& node(std::size_t index) { return *nodes_.at(index); }

    /// The node that has the key.
    [[nodiscard]] std::size_t holder_of(const std::string& key);

    // The steps by which a slot moves.

    void begin_move(const std::string& slot, std::size_t from, std::size_t to);
    void move_keys(const std::string& slot, std::size_t from, std::size_t to);
    void end_move(const std::string& slot, std::size_t to);

private:
    std::array<ReservedPort, 3> bus_ports_;
    std::array<std::optional<RedisServer>, 3> nodes_;
};

}  // namespace datacache::testing
