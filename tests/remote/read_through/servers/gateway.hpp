#pragma once

#include "tests/remote/read_through/servers/nginx.hpp"

namespace datacache::testing {

/// A real nginx in front of another server, whose failures the test switches on and off.
class Gateway {
public:
    enum class Fault : std::uint8_t {
        refused,  ///< What is behind refuses the connection: 502.
        busy,     ///< 503.
        late,     ///< What is behind is silent, and nginx gives up: 504.
        silent,   ///< What is behind is silent, and nginx waits.
        dropped,  ///< nginx closes the connection.
        missing,  ///< 404.
        locked,   ///< 401.
    };

    /// It passes on what lies below the path of `url`, and answers the rest itself.
    explicit Gateway(const std::string& url);
    ~Gateway();

    Gateway(const Gateway&) = delete;
    Gateway& operator=(const Gateway&) = delete;

    /// What stands for that URL, with `path` after it.
    [[nodiscard]] std::string url(const std::string& path = {}) const { return nginx_.url(root_ + path); }

    /// For one path, as `url` takes it, or else for all.
    void fail(Fault fault, const std::string& path = {});
    void mend();

    [[nodiscard]] std::vector<std::string> take_requests() { return nginx_.take_requests(); }

private:
    [[nodiscard]] std::string directives(const std::string& server) const;

    ReservedPort refusing_;
    ReservedPort silent_;
    std::string root_;
    Nginx nginx_;
    int listener_ = silent_.listen();
};

}  // namespace datacache::testing
