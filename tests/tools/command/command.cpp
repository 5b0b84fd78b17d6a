#include "tests/tools/command/command.hpp"

#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <cstdlib>
#include <nlohmann/json.hpp>
#include <utility>

#include "tests/dicom/files.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/wait.hpp"

namespace datacache::testing {
namespace {

namespace fs = std::filesystem;

std::vector<char*> pointers_to(std::vector<std::string>& strings) {
    std::vector<char*> pointers(strings.size() + 1);
    for (std::size_t i = 0; i < strings.size(); ++i) {
        pointers[i] = strings[i].data();
    }
    return pointers;
}

/// Ours, without what would lead the program to the user's own cache or settings.
std::vector<std::string> environment_of(const Command& command) {
    std::vector<std::string> variables = command.variables;
    variables.push_back("HOME=" + command.home.string());
    for (char** entry = environ; *entry != nullptr; ++entry) {
        const std::string_view variable{*entry};
        if (!variable.starts_with("HOME=") && !variable.starts_with("TERM=") &&
            !variable.starts_with("XDG_") && !variable.starts_with("DATACACHE_")) {
            variables.emplace_back(variable);
        }
    }
    return variables;
}

pid_t start(const Command& command, const char* program, std::vector<std::string> arguments,
            const fs::path& out, const fs::path& errors) {
    arguments.insert(arguments.begin(), program);
    std::vector<std::string> environment = environment_of(command);

    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    constexpr int flags = O_WRONLY | O_CREAT | O_TRUNC | O_NOCTTY;
    posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, out.c_str(), flags, 0600);
    posix_spawn_file_actions_addopen(&actions, STDERR_FILENO, errors.c_str(), flags, 0600);
    posix_spawn_file_actions_addchdir_np(&actions, command.home.c_str());

    pid_t process = 0;
    const int error = posix_spawnp(&process, program, &actions, nullptr, pointers_to(arguments).data(),
                                   pointers_to(environment).data());
    posix_spawn_file_actions_destroy(&actions);
    REQUIRE(error == 0);
    return process;
}

/// Its output goes to two files in `folder`, which `finish` reads.
pid_t start(const Command& command, const char* program, std::vector<std::string> arguments,
            const fs::path& folder) {
    return start(command, program, std::move(arguments), folder / "stdout", folder / "stderr");
}

int wait_for_exit(pid_t process) {
    int status = 0;
    REQUIRE(::waitpid(process, &status, 0) == process);
    return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

Run finish(pid_t process, const fs::path& folder) {
    const int status = wait_for_exit(process);
    Run result{status, contents_of(folder / "stdout"), contents_of(folder / "stderr")};
    UNSCOPED_INFO(result.errors);
    return result;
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

Command::Command() {
    save(user_config, "# This hides the machine's own file.\n");
}

Run Command::run(std::vector<std::string> arguments) const {
    return finish(start(*this, DATACACHE_PROGRAM, std::move(arguments), home), home);
}

Run Command::run_script(const std::string& script) const {
    const std::string programs = fs::path{DATACACHE_PROGRAM}.parent_path();
    return finish(start(*this, "bash", {"-c", "PATH=$0:$PATH\n" + script, programs}, home), home);
}

Run Command::run_on_terminal(std::vector<std::string> arguments) const {
    const int terminal = ::posix_openpt(O_RDWR | O_NOCTTY | O_CLOEXEC);
    REQUIRE((terminal >= 0 && ::grantpt(terminal) == 0 && ::unlockpt(terminal) == 0));
    const pid_t process =
        start(*this, DATACACHE_PROGRAM, std::move(arguments), home / "stdout", ::ptsname(terminal));

    std::string errors;
    std::array<char, 4096> chunk{};
    for (ssize_t count = 0; (count = ::read(terminal, chunk.data(), chunk.size())) > 0;) {
        errors.append(chunk.data(), static_cast<std::size_t>(count));
    }
    ::close(terminal);
    return {wait_for_exit(process), contents_of(home / "stdout"), errors};
}

BackgroundRun::BackgroundRun(const Command& command, std::vector<std::string> arguments)
    : process_{start(command, DATACACHE_PROGRAM, std::move(arguments), output_.path())} {}

BackgroundRun::~BackgroundRun() {
    if (process_ != 0) {
        ::kill(process_, SIGKILL);
        ::waitpid(process_, nullptr, 0);
    }
}

std::string BackgroundRun::await_message(const std::string& words) const {
    std::string errors;
    const bool has_come = eventually([&] {
        errors = contents_of(output_.path() / "stderr");
        return errors.find('\n', errors.find(words)) != std::string::npos;
    });
    INFO(errors);
    REQUIRE(has_come);
    const std::size_t begin = errors.find(words) + words.size();
    return errors.substr(begin, errors.find('\n', begin) - begin);
}

Run BackgroundRun::stop(int signal) {
    REQUIRE((process_ != 0 && ::kill(process_, signal) == 0));
    return finish(std::exchange(process_, 0), output_.path());
}

}  // namespace datacache::testing
