#pragma once

#include <memory>
#include <set>
#include <string_view>
#include <vector>

#include "remote/src/redis/connection.hpp"
#include "remote/src/redis/url.hpp"

namespace datacache::redis {

inline constexpr int slot_count = 16384;

/// The cluster's slot for a key.
[[nodiscard]] int slot_of(std::string_view key) noexcept;

/// Which server has which keys. Outside a cluster, one has every slot.
struct Topology {
    struct Range {
        int first = 0;
        int last = slot_count - 1;
        Address owner{};

        friend bool operator==(const Range&, const Range&) = default;
    };

    std::vector<Range> ranges{};  ///< In order.

    /// Null if none has it.
    [[nodiscard]] const Address* owner_of(std::string_view key) const noexcept;
    [[nodiscard]] std::set<Address> servers() const;

    friend bool operator==(const Topology&, const Topology&) = default;
};

/// Finds the topology that a URL stands for at present, by asking the sentinels or the cluster.
class Locator {
public:
    Locator(const MasterUrl& url, const TlsContext* tls)
        : url_{url}, tls_{tls}, deployment_{url.deployment}, guides_{url.addresses} {}

    /// Throws Error if nobody can tell.
    [[nodiscard]] Topology locate(Milliseconds timeout);

private:
    [[nodiscard]] Topology ask(Connection& guide);
    [[nodiscard]] Topology ask_server(Connection& server);
    [[nodiscard]] Topology ask_sentinel(Connection& sentinel) const;
    [[nodiscard]] Topology ask_cluster(Connection& node);

    const MasterUrl& url_;
    const TlsContext* const tls_;
    Deployment deployment_;
    bool is_fixed_ = false;        // The URL has proved to name a single server.
    std::vector<Address> guides_;  // Whom to ask, the last to answer first.
    std::unique_ptr<Connection> guide_;
};

}  // namespace datacache::redis
