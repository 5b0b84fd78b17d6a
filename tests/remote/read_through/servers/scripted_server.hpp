#pragma once

#include <functional>
#include <map>
#include <mutex>
#include <string>
#include <thread>
#include <vector>

#include "tests/remote/read_through/servers/loopback.hpp"

namespace datacache::testing {

struct ScriptedRequest {
    std::string method;
    std::string target;                          ///< The path and the query.
    std::map<std::string, std::string> headers;  ///< With lower-case names.
    std::string body;

    /// Empty if there is none.
    [[nodiscard]] std::string header(const std::string& name) const;
};

/// The exact bytes to send, and what becomes of the connection then.
struct ScriptedReply {
    enum class Then : std::uint8_t { keep_open, close, fall_silent };

    std::string bytes;
    Then then = Then::keep_open;
};

/// A whole response. Each of `headers` ends in "\r\n".
[[nodiscard]] ScriptedReply http_reply(int status, std::string_view body = {}, std::string_view headers = {});

/// An HTTP server that does just what a script says, for faults that no real server has on demand.
/// The script runs on a thread for each connection. A HEAD, which asks whether the server is there, gets 200
/// without it, and is not among the requests.
class ScriptedServer {
public:
    using Script = std::function<ScriptedReply(const ScriptedRequest&)>;

    explicit ScriptedServer(Script script);
    ~ScriptedServer() { stop(); }

    ScriptedServer(const ScriptedServer&) = delete;
    ScriptedServer& operator=(const ScriptedServer&) = delete;

    [[nodiscard]] std::string url(std::string_view path = {}) const { return port_.url(path); }

    void set_script(Script script);

    /// Gives the same reply to everything from now on.
    void always(ScriptedReply reply);

    [[nodiscard]] std::vector<ScriptedRequest> requests() const;
    [[nodiscard]] std::size_t connections() const;

    /// Closes every connection, and refuses new ones, until `start`.
    void stop();
    void start();

private:
    void accept_all(int listener);
    void serve(int socket);

    ReservedPort port_;
    int listener_ = -1;
    std::thread acceptor_;

    mutable std::mutex mutex_;
    Script script_;
    std::vector<ScriptedRequest> requests_;
    std::vector<std::pair<int, std::thread>> served_;
    std::size_t connections_ = 0;
};

}  // namespace datacache::testing
