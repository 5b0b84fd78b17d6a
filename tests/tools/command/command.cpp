#include "tests/tools/command/command.hpp"

#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <cstdlib>
#include <nlohmann/json.hpp>

#include "tests/handlers/dicom/files.hpp"
#include "tests/support/catch.hpp"

namespace datacache::testing {
namespace {

std::vector<char*> pointers_to(std::vector<std::string>& strings) {
    std::vector<char*> pointers(strings.size() + 1);
    for (std::size_t i = 0; i < strings.size(); ++i) {
        pointers[i] = strings[i].data();
    }
    return pointers;
}

/// Ours, without what would lead the program to the user's own cache or settings.
std::vector<std::string> environment_at(const std::filesystem::path& home) {
    std::vector<std::string> variables{"HOME=" + home.string()};
    for (char** entry = environ; *entry != nullptr; ++entry) {
        const std::string_view variable{*entry};
        if (!variable.starts_with("HOME=") && !variable.starts_with("TERM=") &&
            !variable.starts_with("XDG_") && !variable.starts_with("DATACACHE_")) {
            variables.emplace_back(variable);
        }
    }
    return variables;
}

pid_t start(const std::filesystem::path& home, std::vector<std::string> arguments, const char* errors) {
    arguments.insert(arguments.begin(), DATACACHE_PROGRAM);
    std::vector<std::string> environment = environment_at(home);

    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    constexpr int flags = O_WRONLY | O_CREAT | O_TRUNC | O_NOCTTY;
    posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, (home / "stdout").c_str(), flags, 0600);
    posix_spawn_file_actions_addopen(&actions, STDERR_FILENO, errors, flags, 0600);

    pid_t process = 0;
    const int error = posix_spawn(&process, DATACACHE_PROGRAM, &actions, nullptr,
                                  pointers_to(arguments).data(), pointers_to(environment).data());
    posix_spawn_file_actions_destroy(&actions);
    REQUIRE(error == 0);
    return process;
}

int wait_for_exit(pid_t process) {
    int status = 0;
    REQUIRE(::waitpid(process, &status, 0) == process);
    return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

}  // namespace

std::string Run::json(const std::string& pointer) const {
    const auto object = nlohmann::json::parse(out);
    if (!object.is_object()) {
        throw std::runtime_error{"not an object: " + out};
    }
    const nlohmann::json::json_pointer path{pointer};
    return object.contains(path) ? object.at(path).dump() : "";
}

double Run::number(const std::string& pointer) const {
    return nlohmann::json::parse(json(pointer)).get<double>();
}

Run Command::run(std::vector<std::string> arguments) const {
    const int status = wait_for_exit(start(home, std::move(arguments), (home / "stderr").c_str()));
    Run result{status, contents_of(home / "stdout"), contents_of(home / "stderr")};
    UNSCOPED_INFO(result.errors);
    return result;
}

Run Command::run_on_terminal(std::vector<std::string> arguments) const {
    const int terminal = ::posix_openpt(O_RDWR | O_NOCTTY | O_CLOEXEC);
    REQUIRE((terminal >= 0 && ::grantpt(terminal) == 0 && ::unlockpt(terminal) == 0));
    const pid_t process = start(home, std::move(arguments), ::ptsname(terminal));

    std::string errors;
    std::array<char, 4096> chunk{};
    for (ssize_t count = 0; (count = ::read(terminal, chunk.data(), chunk.size())) > 0;) {
        errors.append(chunk.data(), static_cast<std::size_t>(count));
    }
    ::close(terminal);
    return {wait_for_exit(process), contents_of(home / "stdout"), errors};
}

}  // namespace datacache::testing
