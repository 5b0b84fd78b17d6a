#include "tests/remote/read_through/servers/loopback.hpp"

#include <fcntl.h>
#include <netinet/in.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <fstream>
#include <sstream>
#include <system_error>
#include <utility>

#include "tests/support/wait.hpp"

namespace datacache::testing {
namespace {

namespace fs = std::filesystem;

void require_call(bool succeeded, const char* what) {
    if (!succeeded) {
        throw std::system_error{errno, std::generic_category(), what};
    }
}

sockaddr_in loopback_address(std::uint16_t port) {
    sockaddr_in address{};
    address.sin_family = AF_INET;
    address.sin_port = htons(port);
    address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    return address;
}

/// With SO_REUSEADDR on both, a server can bind a port that a socket which does not listen is holding.
int bound_socket(std::uint16_t port) {
    const int descriptor = ::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    const int on = 1;
    const sockaddr_in address = loopback_address(port);
    require_call(descriptor >= 0 && ::setsockopt(descriptor, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) == 0 &&
                     ::bind(descriptor, reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0,
                 "cannot bind a loopback port");
    return descriptor;
}

fs::path find_program(const std::string& name) {
    const char* const path = std::getenv("PATH");
    std::istringstream folders{std::string{path != nullptr ? path : "/usr/bin"} + ":/usr/sbin"};
    for (std::string folder; std::getline(folders, folder, ':');) {
        if (fs::path program = fs::path{folder} / name; ::access(program.c_str(), X_OK) == 0) {
            return fs::absolute(program);
        }
    }
    throw std::runtime_error{"the tests need " + name + ", which is not installed: ./dev test installs it"};
}

std::vector<char*> pointers_to(std::vector<std::string>& words) {
    std::vector<char*> pointers(words.size() + 1);
    for (std::size_t i = 0; i < words.size(); ++i) {
        pointers[i] = words[i].data();
    }
    return pointers;
}

}  // namespace

ReservedPort::ReservedPort() : socket_{bound_socket(0)} {
    sockaddr_in address{};
    socklen_t length = sizeof address;
    require_call(::getsockname(socket_, reinterpret_cast<sockaddr*>(&address), &length) == 0, "no port");
    number_ = ntohs(address.sin_port);
}

ReservedPort::~ReservedPort() {
    ::close(socket_);
}

std::string ReservedPort::url(std::string_view path, std::string_view scheme) const {
    return std::string{scheme} + "://127.0.0.1:" + std::to_string(number_) + std::string{path};
}

int ReservedPort::listen() const {
    const int descriptor = bound_socket(number_);
    require_call(::listen(descriptor, 128) == 0, "cannot listen");
    return descriptor;
}

bool ReservedPort::accepts() const {
    const int descriptor = connect();
    return descriptor >= 0 && ::close(descriptor) == 0;
}

std::string ReservedPort::ask(const std::string& method, const std::string& path,
                              const std::string& body) const {
    const std::string request = method + " " + path +
                                " HTTP/1.1\r\nHost: 127.0.0.1\r\nConnection: close\r\n" +
                                "Content-Length: " + std::to_string(body.size()) + "\r\n\r\n" + body;
    const int descriptor = connect();
    require_call(descriptor >= 0 && ::send(descriptor, request.data(), request.size(), MSG_NOSIGNAL) > 0,
                 "cannot ask the server");
    std::string response;
    while (receive_more(descriptor, response)) {
    }
    ::close(descriptor);
    return response;
}

int ReservedPort::connect() const {
    const int descriptor = ::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    const sockaddr_in address = loopback_address(number_);
    if (::connect(descriptor, reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0) {
        ::close(descriptor);
        return -1;
    }
    return descriptor;
}

Program::Program(const fs::path& folder, std::vector<std::string> command,
                 std::vector<std::string> environment)
    : log_{folder / "output.log"} {
    command.front() = find_program(command.front());
    const std::vector<char*> arguments = pointers_to(command);
    const std::vector<char*> variables = pointers_to(environment);

    // Other threads may be running, so the child makes system calls and nothing else.
    pid_ = ::fork();
    require_call(pid_ >= 0, "cannot fork");
    if (pid_ == 0) {
        ::prctl(PR_SET_PDEATHSIG, SIGKILL);
        const int log = ::open(log_.c_str(), O_WRONLY | O_CREAT | O_APPEND, 0600);
        if (::dup2(log, STDOUT_FILENO) >= 0 && ::dup2(log, STDERR_FILENO) >= 0 &&
            ::chdir(folder.c_str()) == 0) {
            ::execve(arguments.front(), arguments.data(), variables.data());
        }
        ::_exit(127);
    }
}

Program::~Program() {
    if (pid_ > 0) {
        ::kill(pid_, SIGKILL);
        ::waitpid(pid_, nullptr, 0);
    }
}

void Program::await_listening(const ReservedPort& port) {
    const bool in_time = eventually([&] {
        pid_ = ::waitpid(pid_, nullptr, WNOHANG) == 0 ? pid_ : 0;
        return pid_ == 0 || port.accepts();
    });
    if (!in_time || pid_ == 0) {
        throw failure();
    }
}

void Program::await_success() {
    int status = -1;
    ::waitpid(std::exchange(pid_, 0), &status, 0);
    if (status != 0) {
        throw failure();
    }
}

std::runtime_error Program::failure() const {
    return std::runtime_error{"a program that the test needs has failed:\n" + read_whole_file(log_)};
}

bool receive_more(int socket, std::string& received) {
    std::array<char, 16 << 10> piece{};
    const ssize_t length = ::recv(socket, piece.data(), piece.size(), 0);
    received.append(piece.data(), length > 0 ? static_cast<std::size_t>(length) : 0);
    return length > 0;
}

std::string read_whole_file(const fs::path& path) {
    std::ostringstream content;
    content << std::ifstream{path, std::ios::binary}.rdbuf();
    return std::move(content).str();
}

void write_whole_file(const fs::path& path, std::string_view content) {
    fs::create_directories(path.parent_path());
    std::ofstream file{path, std::ios::binary};
    require_call(static_cast<bool>(file << content << std::flush), "cannot write a file");
}

}  // namespace datacache::testing
