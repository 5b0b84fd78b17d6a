#include "perf/system.hpp"

#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <fstream>
#include <iterator>
#include <sstream>

#include "perf/harness.hpp"

namespace datacache::perf {

std::string output_of(const std::vector<std::string>& command, const std::string& preload) {
    std::vector<std::string> words{"env", "LD_PRELOAD=" + preload};
    words.insert(words.end(), command.begin(), command.end());
    std::vector<char*> arguments(words.size() + 1);
    for (std::size_t index = 0; index < words.size(); ++index) {
        arguments[index] = words[index].data();
    }

    std::array<int, 2> pipe_ends{};
    require(::pipe2(pipe_ends.data(), O_CLOEXEC) == 0, "cannot make a pipe");
    posix_spawn_file_actions_t actions;
    ::posix_spawn_file_actions_init(&actions);
    ::posix_spawn_file_actions_adddup2(&actions, pipe_ends[1], STDOUT_FILENO);
    pid_t child = 0;
    const bool started = ::posix_spawnp(&child, "env", &actions, nullptr, arguments.data(), environ) == 0;
    ::posix_spawn_file_actions_destroy(&actions);
    ::close(pipe_ends[1]);

    std::string output;
    std::array<char, 4096> piece{};
    for (ssize_t size = 0; (size = ::read(pipe_ends[0], piece.data(), piece.size())) > 0;) {
        output.append(piece.data(), static_cast<std::size_t>(size));
    }
    ::close(pipe_ends[0]);

    int status = 0;
    require(started && ::waitpid(child, &status, 0) == child && status == 0, command.front() + " failed");
    return output;
}

std::vector<double> probe(std::vector<std::string> arguments, const std::string& preload) {
    arguments.insert(arguments.begin(), {std::filesystem::read_symlink("/proc/self/exe"), "--probe"});
    std::istringstream output{output_of(arguments, preload)};
    return {std::istream_iterator<double>{output}, {}};
}

void make_cold(const std::filesystem::path& directory) {
    sync_file_system(directory);
    for (const auto& entry : std::filesystem::recursive_directory_iterator{directory}) {
        if (entry.is_regular_file()) {
            const int file = ::open(entry.path().c_str(), O_RDONLY | O_CLOEXEC);
            require(::posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED) == 0,
                    "cannot drop " + entry.path().string());
            ::close(file);
        }
    }
}

void clear(const std::filesystem::path& directory) {
    std::filesystem::remove_all(directory);
    std::filesystem::create_directories(directory);
    sync_file_system(directory);
}

void sync_file_system(const std::filesystem::path& directory) {
    const int folder = ::open(directory.c_str(), O_RDONLY | O_CLOEXEC);
    require(::syncfs(folder) == 0, "cannot sync " + directory.string());
    ::close(folder);
}

double status_bytes(std::string_view field) {
    std::ifstream status{"/proc/self/status"};
    std::string line;
    while (std::getline(status, line) && !line.starts_with(field)) {
    }
    return 1024 * std::stod(line.substr(field.size() + 1));
}

}  // namespace datacache::perf
