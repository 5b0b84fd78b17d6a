#include "tests/tools/console/browser.hpp"

#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <chrono>
#include <cstdlib>
#include <fstream>
#include <iostream>
#include <map>
#include <sstream>
#include <stdexcept>
#include <thread>

#include <nlohmann/json.hpp>

#include "tests/support/wait.hpp"

namespace datacache::testing {
namespace {

using nlohmann::json;

constexpr int patience_ms = 120'000;

/// Chromium reads commands from descriptor 3, and answers on 4.
int become_chromium(const std::filesystem::path& program, const std::filesystem::path& home, int socket) {
    std::vector<std::string> words{program.string(),
                                   "--headless",
                                   "--remote-debugging-pipe",
                                   "--user-data-dir=" + (home / "profile").string(),
                                   "--disable-gpu",
                                   "--disable-dev-shm-usage",
                                   "--disable-extensions",
                                   "--no-first-run",
                                   "--disable-quic",
                                   "--disable-background-networking",
                                   "--disable-component-update",
                                   "--disable-sync",
                                   "--no-proxy-server",
                                   "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
                                   "about:blank"};
    if (::geteuid() == 0) {
        words.emplace_back("--no-sandbox");  // It refuses to start as root otherwise.
    }
    std::vector<char*> arguments(words.size() + 1);
    for (std::size_t index = 0; index < words.size(); ++index) {
        arguments[index] = words[index].data();
    }

    const int log = ::open((home / "log").c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    const int spare = ::fcntl(socket, F_DUPFD_CLOEXEC, 5);
    ::dup2(log, STDOUT_FILENO);
    ::dup2(log, STDERR_FILENO);
    ::dup2(spare, 3);
    ::dup2(spare, 4);
    ::setenv("XDG_CONFIG_HOME", home.c_str(), 1);
    ::setenv("XDG_CACHE_HOME", home.c_str(), 1);
    return ::execv(arguments[0], arguments.data());
}

std::string element(const std::string& selector) {
    return "document.querySelector(" + json(selector).dump() + ")";
}

bool is_fault(const json& event) {
    const std::string method = event.value("method", "");
    return method == "Runtime.exceptionThrown" ||
           (method == "Log.entryAdded" && event["params"]["entry"]["source"] == "security");
}

}  // namespace

std::optional<std::filesystem::path> find_program(const std::string& name) {
    const char* const search_path = std::getenv("PATH");
    std::istringstream folders{search_path != nullptr ? search_path : ""};
    for (std::string folder; std::getline(folders, folder, ':');) {
        std::filesystem::path program = std::filesystem::path{folder} / name;
        if (::access(program.c_str(), X_OK) == 0) {
            return program;
        }
    }
    std::cout << "SKIPPED: " << name << " is not on the PATH\n";
    return std::nullopt;
}

Browser::Browser(const std::filesystem::path& program) {
    std::array<int, 2> ends{};
    if (::socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) != 0) {
        throw std::runtime_error{"no pipe to Chromium"};
    }
    pipe_ = platform::Descriptor{ends[0]};
    process_.emplace([&] { return become_chromium(program, home_.path(), ends[1]); });
    ::close(ends[1]);

    json tab = json::parse(call("Target.createTarget", R"({"url": "about:blank"})"));
    tab["flatten"] = true;
    session_ = json::parse(call("Target.attachToTarget", tab.dump())).at("sessionId").get<std::string>();
    call("Runtime.enable");
    call("Log.enable");
    set_screen(1280, 1000, false);
}

/// Chromium ends when its pipe closes, and only then stops writing to its home.
Browser::~Browser() {
    pipe_ = {};
    static_cast<void>(eventually([this] { return !process_->running(); }));
}

void Browser::open(const std::string& url) {
    call("Page.navigate", json{{"url", url}}.dump());
}

void Browser::reload() {
    evaluate("window.isOld = true");
    call("Page.reload");
    await("!window.isOld");
}

std::string Browser::evaluate(const std::string& expression) {
    const json parameters{{"expression", "String(" + expression + ")"}};
    const json answer = json::parse(call("Runtime.evaluate", parameters.dump()));
    if (answer.contains("exceptionDetails")) {
        throw std::runtime_error{expression + " threw " + answer.at("result").dump()};
    }
    return answer.at("result").at("value").get<std::string>();
}

void Browser::await(const std::string& condition) {
    const bool came_true = eventually([&] {
        try {
            if (evaluate("Boolean(" + condition + ")") == "true") {
                return true;
            }
        } catch (const std::runtime_error&) {
            // Between two documents there is nothing to ask.
        }
        std::this_thread::sleep_for(std::chrono::milliseconds{50});
        return false;
    });
    if (!came_true) {
        throw std::runtime_error{"never true: " + condition + "\nfaults: " + json(faults_).dump() +
                                 "\nthe page says: " + evaluate("document.body.innerText")};
    }
}

void Browser::await_text(const std::string& selector, const std::string& part) {
    await(element(selector) + "?.checkVisibility() && " + element(selector) + ".textContent.includes(" +
          json(part).dump() + ")");
}

// Finding and acting are one step, since the page may replace the element between two.

void Browser::click(const std::string& selector) {
    await("(node => node?.checkVisibility() && !node.disabled && (node.click(), true))(" + element(selector) +
          ")");
}

void Browser::type(const std::string& selector, const std::string& text) {
    await("(node => node?.checkVisibility() && (node.value = " + json(text).dump() +
          ", node.dispatchEvent(new Event('input'))))(" + element(selector) + ")");
}

void Browser::turn_wheel(const std::string& selector, int pixels) {
    await(element(selector) + "?.checkVisibility()");
    json event = json::parse(
        evaluate("(box => JSON.stringify({x: box.x + box.width / 2, y: box.y + box.height / 2}))(" +
                 element(selector) + ".getBoundingClientRect())"));
    event.update({{"type", "mouseWheel"}, {"deltaX", 0}, {"deltaY", pixels}});
    call("Input.dispatchMouseEvent", event.dump());
}

void Browser::press(const std::string& key) {
    const std::map<std::string, int> codes{
        {"Tab", 9}, {"ArrowLeft", 37}, {"ArrowUp", 38}, {"ArrowRight", 39}, {"ArrowDown", 40}};
    for (const char* const type : {"rawKeyDown", "keyUp"}) {
        call("Input.dispatchKeyEvent",
             json{{"type", type}, {"key", key}, {"code", key}, {"windowsVirtualKeyCode", codes.at(key)}}
                 .dump());
    }
}

std::string Browser::overflows() {
    return evaluate(R"(Array.from(document.querySelectorAll('body :not(svg, svg *)')).find(node => {
        const right = node.parentElement.closest('.card')?.getBoundingClientRect().right ?? Infinity;
        return node.getBoundingClientRect().right > Math.min(right, document.documentElement.clientWidth) + 0.5;
    })?.outerHTML ?? '')");
}

void Browser::set_screen(int width, int height, bool is_dark) {
    const json screen{{"width", width}, {"height", height}, {"deviceScaleFactor", 1}, {"mobile", false}};
    const json scheme{{"name", "prefers-color-scheme"}, {"value", is_dark ? "dark" : "light"}};
    call("Emulation.setDeviceMetricsOverride", screen.dump());
    call("Emulation.setEmulatedMedia", json{{"features", json::array({scheme})}}.dump());
}

void Browser::save_screenshot(const std::filesystem::path& path) {
    // The page decodes the base64.
    const std::string data = json::parse(call("Page.captureScreenshot")).at("data").dump();
    std::istringstream bytes{evaluate("Array.from(atob(" + data + "), one => one.charCodeAt(0)).join(' ')")};
    std::ofstream file{path, std::ios::binary};
    for (int byte = 0; bytes >> byte;) {
        file.put(static_cast<char>(byte));
    }
}

std::string Browser::call(const std::string& method, const std::string& parameters) {
    json command{{"id", ++calls_}, {"method", method}, {"params", json::parse(parameters)}};
    if (!session_.empty()) {
        command["sessionId"] = session_;
    }
    const std::string text = command.dump();
    ::send(pipe_.get(), text.c_str(), text.size() + 1, MSG_NOSIGNAL);  // A failure shows when reading.

    while (true) {
        const json message = json::parse(next_message());
        if (message.value("id", 0) == calls_) {
            if (message.contains("error")) {
                throw std::runtime_error{method + " failed: " + message.dump()};
            }
            return message.at("result").dump();
        }
        if (is_fault(message)) {
            faults_.push_back(message.dump());
        }
    }
}

std::string Browser::next_message() {
    while (unread_.find('\0') == std::string::npos) {
        pollfd waiting{.fd = pipe_.get(), .events = POLLIN, .revents = 0};
        std::array<char, 65536> block{};
        const bool is_ready = ::poll(&waiting, 1, patience_ms) > 0;
        const ssize_t size = is_ready ? ::read(pipe_.get(), block.data(), block.size()) : 0;
        if (size <= 0) {
            std::ostringstream log;
            log << std::ifstream{home_.path() / "log"}.rdbuf();
            throw std::runtime_error{"Chromium does not answer. It said: " + log.str()};
        }
        unread_.append(block.data(), static_cast<std::size_t>(size));
    }

    std::string message = unread_.substr(0, unread_.find('\0'));
    unread_.erase(0, message.size() + 1);
    return message;
}

}  // namespace datacache::testing
