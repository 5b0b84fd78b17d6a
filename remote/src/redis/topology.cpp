#include "remote/src/redis/topology.hpp"

#include <algorithm>
#include <cstdlib>

namespace datacache::redis {
namespace {

Topology all_slots_at(const Address& server) {
    return {{{.owner = server}}};
}

Address announced_address(const std::string& host, std::int64_t port, const Connection& announcer) {
    if (port < 1 || port > 65535) {
        throw Error{ErrorCode::remote_error,
                    "Redis at " + to_string(announcer.address()) + " announced a server without a port"};
    }
    return {host.empty() ? announcer.address().host : host, static_cast<int>(port)};
}

}  // namespace

int slot_of(std::string_view key) noexcept {
    const std::size_t open = key.find('{');
    const std::size_t close = key.find('}', open);
    if (close != std::string_view::npos && close > open + 1) {
        key = key.substr(open + 1, close - open - 1);
    }

    // CRC-16/XMODEM.
    unsigned crc = 0;
    for (const char c : key) {
        crc ^= unsigned{static_cast<unsigned char>(c)} << 8;
        for (int bit = 0; bit < 8; ++bit) {
            crc = (crc & 0x8000) != 0 ? (crc << 1) ^ 0x1021 : crc << 1;
        }
    }
    return static_cast<int>(crc % slot_count);
}

const Address* Topology::owner_of(std::string_view key) const noexcept {
    if (ranges.size() == 1) {
        return &ranges.front().owner;
    }
    const int slot = slot_of(key);
    const auto range = std::ranges::lower_bound(ranges, slot, {}, &Range::last);
    return range != ranges.end() && range->first <= slot ? &range->owner : nullptr;
}

std::set<Address> Topology::servers() const {
    std::set<Address> owners;
    for (const Range& range : ranges) {
        owners.insert(range.owner);
    }
    return owners;
}

Topology Locator::locate(Milliseconds timeout) {
    if (is_fixed_) {
        return all_slots_at(url_.addresses.front());
    }
    if (guide_) {
        try {
            return ask(*guide_);
        } catch (const Error&) {
            guide_.reset();
            std::ranges::rotate(guides_, guides_.begin() + 1);
        }
    }

    const bool has_sentinels = deployment_ == Deployment::sentinel;
    for (std::size_t untried = guides_.size();; --untried) {
        try {
            auto guide = std::make_unique<Connection>(
                guides_.front(), has_sentinels ? url_.sentinel_credentials : url_.credentials, tls_, timeout);
            Topology topology = ask(*guide);
            guide_ = is_fixed_ ? nullptr : std::move(guide);
            return topology;
        } catch (const Error&) {
            std::ranges::rotate(guides_, guides_.begin() + 1);
            if (untried == 1) {
                throw;
            }
        }
    }
}

Topology Locator::ask(Connection& guide) {
    if (deployment_ == Deployment::single) {
        return ask_server(guide);
    }
    return deployment_ == Deployment::sentinel ? ask_sentinel(guide) : ask_cluster(guide);
}

Topology Locator::ask_server(Connection& server) {
    const Reply greeting = server.call({"HELLO", "2"});
    const std::string& mode = greeting.field("mode").text;
    if (mode == "sentinel") {
        throw Error{
            ErrorCode::invalid_argument,
            to_string(server.address()) + " is a sentinel: use redis+sentinel://host:port/master-name"};
    }
    if (mode == "cluster") {
        deployment_ = Deployment::cluster;
        return ask_cluster(server);
    }
    is_fixed_ = true;
    return all_slots_at(server.address());
}

Topology Locator::ask_sentinel(Connection& sentinel) const {
    const Reply master = sentinel.call({"SENTINEL", "get-master-addr-by-name", url_.service});
    if (master.elements.empty()) {
        throw Error{ErrorCode::invalid_argument, "the sentinel at " + to_string(sentinel.address()) +
                                                     " knows no master named '" + url_.service + "'"};
    }
    const std::int64_t port = std::strtoll(master[1].text.c_str(), nullptr, 10);
    return all_slots_at(announced_address(master[0].text, port, sentinel));
}

Topology Locator::ask_cluster(Connection& node) {
    // A node cut off from the rest would go on giving the map that it last knew.
    if (node.call({"CLUSTER", "INFO"}).text.find("cluster_state:ok") == std::string::npos) {
        throw Error{ErrorCode::offline,
                    "Redis at " + to_string(node.address()) + " says its cluster is down"};
    }

    Topology topology;
    const auto learn = [&](const Reply& server) {
        Address address = announced_address(server[0].text, server[1].number, node);
        if (std::ranges::find(guides_, address) == guides_.end()) {
            guides_.push_back(address);
        }
        return address;
    };
    const Reply slots = node.call({"CLUSTER", "SLOTS"});
    for (const Reply& range : slots.elements) {
        topology.ranges.push_back(
            {static_cast<int>(range[0].number), static_cast<int>(range[1].number), learn(range[2])});
    }
    std::ranges::sort(topology.ranges, {}, &Topology::Range::first);
    return topology;
}

}  // namespace datacache::redis
