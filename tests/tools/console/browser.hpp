#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "platform/internal/descriptor.hpp"
#include "tests/support/child_process.hpp"
#include "tests/support/temp_directory.hpp"

namespace datacache::testing {

/// The program's path, or nothing, after saying that the calling test is skipped.
[[nodiscard]] std::optional<std::filesystem::path> find_program(const std::string& name);

[[nodiscard]] inline std::optional<std::filesystem::path> find_chromium() {
    return find_program("chromium");
}

/// One tab of a headless Chromium, driven through its DevTools pipe. It is forked, so make it before any
/// thread. Whatever goes wrong throws std::runtime_error.
class Browser {
public:
    explicit Browser(const std::filesystem::path& program);
    ~Browser();

    Browser(const Browser&) = delete;
    Browser& operator=(const Browser&) = delete;

    void open(const std::string& url);

    /// Returns once the old document has gone.
    void reload();

    /// The value of a JavaScript expression, as a string.
    std::string evaluate(const std::string& expression);

    /// Each of these first waits until the page has an element that fits the CSS selector, and shows it.
    void click(const std::string& selector);
    void type(const std::string& selector, const std::string& text);
    void await_text(const std::string& selector, const std::string& part);
    void turn_wheel(const std::string& selector, int pixels);

    /// Tab, or an arrow such as "ArrowLeft".
    void press(const std::string& key);

    /// The markup of an element that sticks out of its card or of the screen, or "".
    std::string overflows();

    /// Waits until a JavaScript expression is true.
    void await(const std::string& condition);

    void set_screen(int width, int height, bool is_dark);
    void save_screenshot(const std::filesystem::path& path);

    /// Uncaught exceptions, and what the content security policy blocked.
    [[nodiscard]] const std::vector<std::string>& faults() const noexcept { return faults_; }

private:
    /// Takes and returns JSON.
    std::string call(const std::string& method, const std::string& parameters = "{}");
    std::string next_message();

    TempDirectory home_;
    platform::Descriptor pipe_;
    std::optional<ChildProcess> process_;
    std::string unread_;
    std::string session_;
    int calls_ = 0;
    std::vector<std::string> faults_;
};

}  // namespace datacache::testing
