#include "tests/remote/read_through/servers/gateway.hpp"

#include <unistd.h>

#include <algorithm>
#include <array>
#include <sstream>

namespace datacache::testing {
namespace {

std::size_t path_start(const std::string& url) {
    return std::min(url.find('/', url.find("//") + 2), url.size());
}

}  // namespace

Gateway::Gateway(const std::string& url)
    : root_{url.substr(path_start(url))}, nginx_{directives(url.substr(0, path_start(url)))} {}

Gateway::~Gateway() {
    ::close(listener_);
}

/// A fault is on while a file of its number exists.
void Gateway::fail(Fault fault, const std::string& path) {
    nginx_.publish(
        "/faults" + (path.empty() ? "/all" : root_ + path) + '.' + std::to_string(static_cast<int>(fault)),
        "");
}

void Gateway::mend() {
    std::filesystem::remove_all(nginx_.file("/faults"));
}

std::string Gateway::directives(const std::string& server) const {
    // In the order of Fault.
    const std::array<std::string, 7> actions{
        "proxy_pass " + refusing_.url("") + ";",
        "return 503;",
        "proxy_connect_timeout 10ms; proxy_read_timeout 10ms; proxy_pass " + silent_.url("") + ";",
        "proxy_connect_timeout 1h; proxy_read_timeout 1h; proxy_pass " + silent_.url("") + ";",
        "return 444;",
        "return 404;",
        "return 401;"};

    std::ostringstream faults;
    std::ostringstream passing;
    for (std::size_t fault = 0; fault < actions.size(); ++fault) {
        faults << "location = /fault" << fault << " { " << actions[fault] << " }\n";
        for (const char* const path : {"/all", "$uri"}) {
            passing << "if (-f $document_root/faults" << path << '.' << fault << ") { rewrite ^ /fault"
                    << fault << " last; }\n";
        }
    }
    return faults.str() + "location " + root_ + "/ {\n" + passing.str() + "proxy_pass " + server + "; }";
}

}  // namespace datacache::testing
