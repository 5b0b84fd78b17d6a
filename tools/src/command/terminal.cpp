#include "tools/src/command/terminal.hpp"

#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <fstream>
#include <iostream>
#include <system_error>

#include <datacache/error.hpp>

#include "tools/src/command/text.hpp"

namespace datacache::tools {
namespace {

constexpr std::string_view wipe_line = "\r\x1B[K";

/// One very long cell does not push every other row apart.
constexpr std::size_t max_column_width = 72;

bool errors_go_to_a_terminal() {
    static const bool answer = [] {
        const char* const name = std::getenv("TERM");
        return ::isatty(STDERR_FILENO) == 1 && (name == nullptr || std::string_view{name} != "dumb");
    }();
    return answer;
}

std::size_t terminal_columns() {
    winsize size{};
    return ::ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col > 0 ? size.ws_col : 80;
}

/// In one call, so that threads do not mix their lines, and over any progress bar.
void write_error_line(std::string_view text) {
    const std::string line = std::string{errors_go_to_a_terminal() ? wipe_line : ""}.append(text);
    static_cast<void>(std::fwrite(line.data(), 1, line.size(), stderr));
}

std::size_t characters_in(std::string_view utf8) {
    return static_cast<std::size_t>(std::ranges::count_if(utf8, [](char c) { return (c & 0xC0) != 0x80; }));
}

}  // namespace

void print_error(std::string_view message) {
    write_error_line("datacache: " + printable(message) + '\n');
}

void print_warning(std::string_view message) {
    print_error(std::string{"warning: "}.append(message));
}

std::string read_secret(const std::string& path) {
    constexpr std::size_t max_bytes = 32 << 10;
    std::ifstream file{path == "-" ? "/dev/stdin" : path, std::ios::binary};
    std::string text(max_bytes, '\0');
    text.resize(static_cast<std::size_t>(file.read(text.data(), max_bytes).gcount()));
    if (!file.eof() && !file.good()) {
        throw Error{ErrorCode::io_error,
                    "cannot read " + path + ": " + std::generic_category().message(errno)};
    }

    // A secret is ASCII, so this reads UTF-16 too, which is what PowerShell writes.
    if (text.starts_with("\xFF\xFE") || text.starts_with("\xFE\xFF")) {
        std::erase(text.erase(0, 2), '\0');
    } else if (text.starts_with("\xEF\xBB\xBF")) {
        text.erase(0, 3);
    }
    text.erase(text.find_last_not_of(" \t\r\n") + 1).erase(0, text.find_first_not_of(" \t\r\n"));
    if (!file.eof() || text.empty() || printable(text) != text) {
        throw Error{ErrorCode::invalid_argument, path + " must hold one line of text, of less than 32 KiB"};
    }
    return text;
}

void write_file(const std::filesystem::path& path, std::string_view contents) {
    std::FILE* const file = std::fopen(path.c_str(), "wb");
    const bool written =
        file != nullptr && std::fwrite(contents.data(), 1, contents.size(), file) == contents.size();
    if (file == nullptr || std::fclose(file) != 0 || !written) {
        const std::string cause = std::generic_category().message(errno);
        throw Error{ErrorCode::io_error, "cannot write " + path.string() + ": " + cause};
    }
}

void Table::add(std::vector<std::string> row) {
    row.resize(widths_.size());
    for (std::size_t i = 0; i < row.size(); ++i) {
        row[i] = printable(row[i]);
        widths_[i] = std::max(widths_[i], std::min(characters_in(row[i]), max_column_width));
    }
    rows_.push_back(std::move(row));
}

void Table::print() {
    for (const std::vector<std::string>& row : rows_) {
        std::string line;
        for (std::size_t i = 0; i < row.size(); ++i) {
            const std::size_t padding = widths_[i] - std::min(widths_[i], characters_in(row[i]));
            const std::size_t before = alignment_[i] == 'r' ? padding : 0;
            line.append(before, ' ').append(row[i]).append(padding - before + 2, ' ');
        }
        std::cout << line.erase(line.find_last_not_of(' ') + 1) << '\n';
    }
    rows_.clear();
}

ProgressBar::ProgressBar(std::string label, std::uint64_t total) : label_{std::move(label)}, total_{total} {
    std::cout.flush();
    show(0);
}

ProgressBar::~ProgressBar() {
    write_error_line("");
}

void ProgressBar::show(std::uint64_t done) {
    if (!errors_go_to_a_terminal() || std::chrono::steady_clock::now() < next_draw_) {
        return;
    }
    next_draw_ = std::chrono::steady_clock::now() + std::chrono::milliseconds{50};

    std::string line = label_;
    if (total_ > 0) {
        constexpr std::size_t width = 30;
        const auto filled = static_cast<std::size_t>(std::min(done, total_) * width / total_);
        line.append("  [").append(filled, '#').append(width - filled, '.').append("]  ");
        line.append(format_count(done)).append(" / ").append(format_count(total_));
    }
    write_error_line(line.substr(0, terminal_columns() - 1));
}

}  // namespace datacache::tools
