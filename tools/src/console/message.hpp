#pragma once

#include <optional>
#include <string>

namespace datacache::web {

/// The parts of a request that decide whether it is let in, and what answers it.
struct RequestHead {
    std::string method{};
    std::string path{};
    std::string host{};
    std::optional<std::string> origin{};
    std::string authorization{};
};

struct Reply {
    int status = 200;
    std::string content_type{};
    std::string body{};
    std::string allow{};  ///< With status 405, the method that would do.
};

}  // namespace datacache::web
