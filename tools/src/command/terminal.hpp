#pragma once

#include <chrono>
#include <cstdint>
#include <filesystem>
#include <string>
#include <string_view>
#include <vector>

// What the command shows and writes. Results go to standard output; errors and progress to standard error.

namespace datacache::tools {

/// "datacache: message", with control characters escaped. Any thread may call it.
void print_error(std::string_view message);
void print_warning(std::string_view message);

/// A token or the like, from a file of one line; "-" is standard input. No message shows it. Throws Error.
[[nodiscard]] std::string read_secret(const std::string& path);

/// Throws Error (io_error), which names the file.
void write_file(const std::filesystem::path& path, std::string_view contents);

/// Columns of text. Control characters in cells are escaped.
class Table {
public:
    /// `alignment` has an 'l' or an 'r' for each column.
    explicit Table(std::string alignment) : alignment_{std::move(alignment)}, widths_(alignment_.size()) {}

    void add(std::vector<std::string> row);

    /// Prints the rows added since the last call. Columns never narrow, so a long table can go in parts.
    void print();

private:
    std::string alignment_;
    std::vector<std::size_t> widths_;
    std::vector<std::vector<std::string>> rows_;
};

/// A line that shows only on a terminal, and is wiped when this is destroyed.
class ProgressBar {
public:
    /// With a total of 0 it shows only the label.
    ProgressBar(std::string label, std::uint64_t total);
    ~ProgressBar();

    ProgressBar(const ProgressBar&) = delete;
    ProgressBar& operator=(const ProgressBar&) = delete;

    void show(std::uint64_t done);

private:
    std::string label_;
    std::uint64_t total_;
    std::chrono::steady_clock::time_point next_draw_{};
};

}  // namespace datacache::tools
