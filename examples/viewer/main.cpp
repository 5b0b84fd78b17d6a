// A viewer with three planes, the mouse wheel and cine. Its use of the cache is all in study.cpp.

#include <algorithm>
#include <chrono>
#include <future>
#include <iostream>
#include <optional>
#include <stdexcept>
#include <vector>

#include <datacache/units.hpp>

#include "screen.hpp"
#include "script.hpp"
#include "study.hpp"

namespace viewer {
namespace {

using Clock = std::chrono::steady_clock;
constexpr std::chrono::milliseconds cine_period{50};

constexpr const char* usage = R"(Usage: viewer DICOM-FOLDER [--cache DIR] [--memory SIZE] [--script STEPS]

The wheel, Up, Down, Home and End move the pane under the mouse. Space starts and stops the cine,
L shows and hides the lines, and Escape quits.
)";

struct Arguments {
    std::filesystem::path files{};
    datacache::Options cache{.memory_limit = 64 << 20, .directory = "viewer-cache"};
    std::optional<Script> script{};
};

std::optional<Arguments> parse(const std::vector<std::string>& words) {
    if (words.size() % 2 == 0 || words.front().starts_with('-')) {
        return std::nullopt;
    }
    Arguments arguments{.files = words.front()};
    for (std::size_t next = 1; next < words.size(); next += 2) {
        if (words[next] == "--cache") {
            arguments.cache.directory = words[next + 1];
        } else if (words[next] == "--memory") {
            arguments.cache.memory_limit = datacache::parse_size(words[next + 1]);
        } else if (words[next] == "--script") {
            arguments.script.emplace(words[next + 1]);
        } else {
            return std::nullopt;
        }
    }
    return arguments;
}

/// Any thread may call it.
void request_repaint() {
    SDL_Event event{};
    event.type = SDL_USEREVENT;
    SDL_PushEvent(&event);
}

class Viewer {
public:
    Viewer(Screen& screen, Study& study, std::optional<Script> script)
        : screen_{screen}, study_{study}, script_{std::move(script)} {
        for (std::size_t pane = 0; pane < 3; ++pane) {
            position_[pane] = study.shape()[pane] / 2;
        }
    }

    void run() {
        while (!has_quit_) {
            const bool may_advance = paint();

            // The cine waits for a late slice rather than skip it. With nothing to do, the thread sleeps.
            int timeout_ms = -1;
            if (is_playing_ && may_advance) {
                const auto left = std::chrono::ceil<std::chrono::milliseconds>(next_tick_ - Clock::now());
                timeout_ms = std::max(static_cast<int>(left.count()), 0);
            }
            SDL_Event event{};
            for (int got = SDL_WaitEventTimeout(&event, timeout_ms); got != 0; got = SDL_PollEvent(&event)) {
                handle(event);
            }

            if (is_playing_ && may_advance && Clock::now() >= next_tick_) {
                next_tick_ = std::max(next_tick_, Clock::now() - cine_period) + cine_period;
                move_to(0, (position_[0] + 1) % study_.shape()[0]);
            }
        }
    }

private:
    /// Returns whether the cine may go on to the next slice.
    bool paint() {
        std::array<SharedImage, 3> images;
        std::array<bool, 3> is_current{};
        std::string title;
        for (std::size_t pane = 0; pane < 3; ++pane) {
            const SharedImage& image = images[pane] = study_.image(pane);
            is_current[pane] = image && image->index == position_[pane];
            title += std::string{pane == 0 ? "" : "  |  "}.append(to_string(study_.plane_of(pane)));
            if (image) {
                title += ' ' + std::to_string(image->index + 1) + '/' + std::to_string(study_.shape()[pane]);
                title += image->failure.empty() ? "" : ": " + image->failure;
            }
        }
        screen_.paint(&study_, images, has_lines_);

        const bool is_settled = is_current[0] && is_current[1] && is_current[2];
        const bool is_held = script_ && (!is_settled || script_->step(screen_, position_));
        screen_.present(title);
        return is_current[0] && !is_held;
    }

    void handle(const SDL_Event& event) {
        if (event.type == SDL_QUIT) {
            has_quit_ = true;
        } else if (event.type == SDL_MOUSEMOTION) {
            pointed_ = event.motion.x < screen_.area_of(1).x   ? 0
                       : event.motion.x < screen_.area_of(2).x ? 1
                                                               : 2;
        } else if (event.type == SDL_MOUSEWHEEL) {
            scroll(event.wheel.y);
        } else if (event.type == SDL_KEYDOWN) {
            press(event.key.keysym.sym);
        }
    }

    void press(SDL_Keycode key) {
        if (key == SDLK_UP || key == SDLK_DOWN) {
            scroll(key == SDLK_UP ? 1 : -1);
        } else if (key == SDLK_HOME || key == SDLK_END) {
            move_to(pointed_, key == SDLK_HOME ? 0 : study_.shape()[pointed_] - 1);
        } else if (key == SDLK_SPACE) {
            is_playing_ = !is_playing_;
            next_tick_ = Clock::now();
        } else if (key == SDLK_l) {
            has_lines_ = !has_lines_;
        } else if (key == SDLK_ESCAPE) {
            has_quit_ = true;
        }
    }

    void scroll(std::int64_t steps) {
        const auto last = static_cast<std::int64_t>(study_.shape()[pointed_]) - 1;
        const std::int64_t target = static_cast<std::int64_t>(position_[pointed_]) + steps;
        move_to(pointed_, static_cast<std::size_t>(std::clamp<std::int64_t>(target, 0, last)));
    }

    void move_to(std::size_t pane, std::size_t index) {
        position_[pane] = index;
        study_.seek(pane, index);
    }

    Screen& screen_;
    Study& study_;
    std::optional<Script> script_;
    Position position_{};
    std::size_t pointed_ = 0;
    Clock::time_point next_tick_;
    bool is_playing_ = false;
    bool has_lines_ = true;
    bool has_quit_ = false;
};

void show(const Arguments& arguments) {
    // It is declared before the window, which is therefore gone while the cache finishes writing.
    std::unique_ptr<Study> study;

    // Opening reads every file that the cache does not know yet, so the window stays alive meanwhile.
    std::future<std::unique_ptr<Study>> opening = std::async(std::launch::async, [&] {
        return std::make_unique<Study>(arguments.files, arguments.cache, request_repaint);
    });
    Screen screen;
    while (opening.wait_for(std::chrono::seconds{0}) != std::future_status::ready) {
        screen.paint(nullptr, {}, false);
        screen.present("Opening " + arguments.files.string());
        if (SDL_Event event{}; SDL_WaitEventTimeout(&event, 20) != 0 && event.type == SDL_QUIT) {
            return;
        }
    }

    study = opening.get();
    for (const std::string& warning : study->geometry().warnings()) {
        std::cerr << "viewer: " << warning << '\n';
    }
    Viewer{screen, *study, arguments.script}.run();
    std::cout << "Decoded " << study->decoded() << " slices.\n";
}

}  // namespace
}  // namespace viewer

int main(int argc, char** argv) {
    int status = 0;
    try {
        const std::optional<viewer::Arguments> arguments = viewer::parse({argv + 1, argv + argc});
        if (!arguments) {
            std::cerr << viewer::usage;
            return 2;
        }
        if (SDL_Init(SDL_INIT_VIDEO) != 0) {
            throw std::runtime_error{SDL_GetError()};
        }
        viewer::show(*arguments);
    } catch (const std::exception& error) {
        std::cerr << "viewer: " << error.what() << '\n';
        status = 1;
    }
    SDL_Quit();
    return status;
}
