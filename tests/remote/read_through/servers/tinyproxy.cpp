#include "tests/remote/read_through/servers/tinyproxy.hpp"

namespace datacache::testing {

Tinyproxy::Tinyproxy(const std::string& directives) {
    write_whole_file(folder_.path() / "tinyproxy.conf",
                     "Listen 127.0.0.1\nPort " + port_.text() + "\nTimeout 600\n" + directives + "\n");
    program_.emplace(folder_.path(), std::vector<std::string>{"tinyproxy", "-d", "-c", "tinyproxy.conf"});
    program_->await_listening(port_);
}

}  // namespace datacache::testing
