#include "tests/remote/redis/redis_server.hpp"

#include <hiredis.h>
#include <unistd.h>

#include <fstream>
#include <memory>
#include <sstream>
#include <stdexcept>

#include "tests/support/wait.hpp"

namespace datacache::testing {
namespace {

void ensure(bool condition, const std::string& what) {
    if (!condition) {
        throw std::runtime_error{"Redis fixture: " + what};
    }
}

bool mentions(const std::string& text, std::string_view part) {
    return text.find(part) != std::string::npos;
}

std::string flattened(const redisReply& reply) {
    if (reply.type == REDIS_REPLY_INTEGER) {
        return std::to_string(reply.integer);
    }
    if (reply.type != REDIS_REPLY_ARRAY) {
        return reply.str != nullptr ? std::string{reply.str, reply.len} : "";
    }
    std::string lines;
    for (std::size_t index = 0; index < reply.elements; ++index) {
        lines.append(index == 0 ? "" : "\n").append(flattened(*reply.element[index]));
    }
    return lines;
}

Words lines_of(const std::string& text) {
    Words lines;
    std::istringstream stream{text};
    for (std::string line; std::getline(stream, line);) {
        lines.push_back(line);
    }
    return lines;
}

}  // namespace

RedisServer::RedisServer(const Words& configuration) {
    std::ofstream file{directory_.path() / "redis.conf"};
    file << "bind 127.0.0.1\nport " << port() << "\nunixsocket " << socket_path() << "\ndir "
         << directory_.path() << "\nlogfile log\n";
    for (const std::string& line : configuration) {
        file << line << '\n';
        is_sentinel_ = is_sentinel_ || line.starts_with("sentinel");
    }
    if (!is_sentinel_) {
        file << "save \"\"\nrepl-diskless-sync-delay 0\n";
    }
    file.close();
    start();
}

void RedisServer::start() {
    const std::string file = directory_.path() / "redis.conf";
    process_.emplace([&] {
        ::execlp("redis-server", "redis-server", file.c_str(), is_sentinel_ ? "--sentinel" : nullptr,
                 nullptr);
        return 127;
    });

    const bool has_answered = eventually([&] { return !process_->running() || !try_call({"PING"}).empty(); });
    std::ostringstream log;
    log << std::ifstream{directory_.path() / "log"}.rdbuf();
    ensure(has_answered && process_->running(), "redis-server did not start. Is it installed?\n" + log.str());
}

std::string RedisServer::run(const Words& command, bool& failed) const {
    std::vector<const char*> arguments;
    std::vector<std::size_t> sizes;
    for (const std::string& word : command) {
        arguments.push_back(word.data());
        sizes.push_back(word.size());
    }

    failed = true;
    const std::unique_ptr<redisContext, void (*)(redisContext*)> context{
        redisConnectUnix(socket_path().c_str()), redisFree};
    if (!context || context->err != 0) {
        return "";
    }
    const std::unique_ptr<void, void (*)(void*)> owner{
        redisCommandArgv(context.get(), static_cast<int>(command.size()), arguments.data(), sizes.data()),
        freeReplyObject};
    const auto* const reply = static_cast<const redisReply*>(owner.get());
    failed = reply == nullptr || reply->type == REDIS_REPLY_ERROR;
    return reply != nullptr ? flattened(*reply) : "";
}

std::string RedisServer::call(const Words& command) const {
    bool failed = false;
    std::string reply = run(command, failed);
    ensure(!failed, command.front() + " failed: " + reply);
    return reply;
}

std::string RedisServer::try_call(const Words& command) const {
    bool failed = false;
    return run(command, failed);
}

std::uint64_t RedisServer::figure(std::string_view label) const {
    const std::string info = call({"INFO", "all"});
    const std::size_t start = info.find(std::string{"\n"}.append(label));
    return start == std::string::npos ? 0 : std::stoull(info.substr(start + 1 + label.size(), 20));
}

int RedisServer::kill_connections(std::string_view name) const {
    int count = 0;
    for (const std::string& client : lines_of(call({"CLIENT", "LIST"}))) {
        if (mentions(client, std::string{" name="}.append(name).append(" "))) {
            call({"CLIENT", "KILL", "ID", client.substr(3, client.find(' ') - 3)});
            ++count;
        }
    }
    return count;
}

ReplicatedRedis::ReplicatedRedis()
    : replica{{"replicaof 127.0.0.1 " + master.port()}},
      sentinel{{"sentinel monitor pacs 127.0.0.1 " + master.port() + " 1",
                "sentinel down-after-milliseconds pacs 600000"}} {
    // Quick to notice, and not alarmed by a machine that stalls.
    sentinel.try_call({"SENTINEL", "DEBUG", "info-period", "100", "tilt-trigger", "600000"});
    await_replication();
    ensure(
        eventually([&] { return mentions(sentinel.call({"SENTINEL", "REPLICAS", "pacs"}), "status\nok"); }),
        "the sentinel did not find the replica");
}

void ReplicatedRedis::await_replication() const {
    const std::string count = master.call({"INCR", "replicated"});
    ensure(eventually([&] { return replica.try_call({"GET", "replicated"}) == count; }), "the replica lags");
}

bool ReplicatedRedis::has_failed_over() const {
    return sentinel.call({"SENTINEL", "get-master-addr-by-name", "pacs"}).ends_with('\n' + replica.port());
}

void ReplicatedRedis::fail_over() const {
    ensure(eventually([&] {
               if (has_failed_over()) {
                   return true;
               }
               sentinel.try_call({"SENTINEL", "FAILOVER", "pacs"});
               return false;
           }),
           "no failover");
}

void ReplicatedRedis::lose_master() {
    master.kill();
    sentinel.call({"SENTINEL", "SET", "pacs", "down-after-milliseconds", "2000", "failover-timeout", "5000"});
    ensure(eventually([&] { return has_failed_over(); }), "the sentinel did not replace the master");
}

RedisCluster::RedisCluster() {
    for (std::size_t index = 0; index < nodes_.size(); ++index) {
        const RedisServer& server =
            nodes_[index].emplace(Words{"cluster-enabled yes", "cluster-port " + bus_ports_[index].text(),
                                        "cluster-node-timeout 600000"});
        server.call({"CLUSTER", "SET-CONFIG-EPOCH", std::to_string(index + 1)});
        server.call({"CLUSTER", "ADDSLOTSRANGE", std::to_string(16384 * index / 3),
                     std::to_string(16384 * (index + 1) / 3 - 1)});
        for (std::size_t other = 0; other < index; ++other) {
            server.call({"CLUSTER", "MEET", "127.0.0.1", node(other).port(), bus_ports_[other].text()});
        }
    }
    for (const std::optional<RedisServer>& server : nodes_) {
        ensure(eventually([&] { return mentions(server->call({"CLUSTER", "INFO"}), "cluster_state:ok"); }),
               "the cluster did not form");
    }
}

std::size_t RedisCluster::holder_of(const std::string& key) {
    std::size_t index = 0;
    while (node(index).try_call({"EXISTS", key}) != "1") {
        ++index;
    }
    return index;
}

void RedisCluster::begin_move(const std::string& slot, std::size_t from, std::size_t to) {
    node(to).call({"CLUSTER", "SETSLOT", slot, "IMPORTING", node(from).call({"CLUSTER", "MYID"})});
    node(from).call({"CLUSTER", "SETSLOT", slot, "MIGRATING", node(to).call({"CLUSTER", "MYID"})});
}

void RedisCluster::move_keys(const std::string& slot, std::size_t from, std::size_t to) {
    for (const std::string& key : lines_of(node(from).call({"CLUSTER", "GETKEYSINSLOT", slot, "1000"}))) {
        node(from).call({"MIGRATE", "127.0.0.1", node(to).port(), key, "0", "60000"});
    }
}

void RedisCluster::end_move(const std::string& slot, std::size_t to) {
    const std::string owner = node(to).call({"CLUSTER", "MYID"});
    for (std::size_t step = 0; step < nodes_.size(); ++step) {
        node((to + step) % nodes_.size()).call({"CLUSTER", "SETSLOT", slot, "NODE", owner});
    }
}

}  // namespace datacache::testing
