#include "tests/remote/read_through/servers/loopback.hpp"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <fstream>
#include <sstream>
#include <system_error>
#include <utility>

#include "tests/support/wait.hpp"

namespace datacache::testing {
namespace {

namespace fs = std::filesystem;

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

Program::Program(const fs::path& folder, std::vector<std::string> command,
                 std::vector<std::string> environment)
    : log_{folder / "output.log"} {
    command.front() = find_program(command.front());
    const std::vector<char*> arguments = pointers_to(command);
    const std::vector<char*> variables = pointers_to(environment);

    // Other threads may be running, so the child makes system calls and nothing else.
    pid_ = ::fork();
    if (pid_ < 0) {
        throw std::system_error{errno, std::generic_category(), "cannot fork"};
    }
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

std::string read_whole_file(const fs::path& path) {
    std::ostringstream content;
    content << std::ifstream{path, std::ios::binary}.rdbuf();
    return std::move(content).str();
}

void write_whole_file(const fs::path& path, std::string_view content) {
    fs::create_directories(path.parent_path());
    std::ofstream file{path, std::ios::binary};
    if (!(file << content << std::flush)) {
        throw std::runtime_error{"cannot write " + path.string()};
    }
}

}  // namespace datacache::testing
