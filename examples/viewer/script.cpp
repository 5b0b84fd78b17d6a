#include "script.hpp"

#include <fstream>
#include <iostream>
#include <iterator>
#include <sstream>
#include <stdexcept>

namespace viewer {
namespace {

void print_panes(const std::string& label, const Screen& screen, const Position& position) {
    std::cout << label << ':';
    for (std::size_t pane = 0; pane < 3; ++pane) {
        const dicom::Picture picture = screen.capture(screen.area_of(pane));
        const std::string pixels{picture.samples.begin(), picture.samples.end()};
        std::cout << ' ' << position[pane] << '=' << std::hash<std::string>{}(pixels);
    }
    std::cout << '\n';
}

}  // namespace

Script::Script(const std::string& text) {
    std::istringstream words{text};
    steps_.assign(std::istream_iterator<std::string>{words}, {});
}

bool Script::step(const Screen& screen, const Position& position) {
    SDL_Event event{};
    if (steps_.empty()) {
        event.type = SDL_QUIT;
        SDL_PushEvent(&event);
        return true;
    }

    const std::string name = steps_.front().substr(0, steps_.front().find('='));
    const std::string value = steps_.front().substr(steps_.front().find('=') + 1);
    event.type = SDL_USEREVENT;
    if (name == "point") {
        const SDL_Rect area = screen.area_of(std::stoul(value));
        event.type = SDL_MOUSEMOTION;
        event.motion.x = area.x + area.w / 2;
        event.motion.y = area.y + area.h / 2;
    } else if (name == "wheel") {
        event.type = SDL_MOUSEWHEEL;
        event.wheel.y = std::stoi(value);
    } else if (name == "key" && SDL_GetKeyFromName(value.c_str()) != SDLK_UNKNOWN) {
        event.type = SDL_KEYDOWN;
        event.key.keysym.sym = SDL_GetKeyFromName(value.c_str());
    } else if (name == "until") {
        if (position[0] != std::stoul(value)) {
            return false;
        }
    } else if (name == "print") {
        print_panes(value, screen, position);
    } else if (name == "save") {
        if (!(std::ofstream{value, std::ios::binary} << dicom::encode_png(screen.capture()) << std::flush)) {
            throw std::runtime_error{"cannot write " + value};
        }
    } else {
        throw std::runtime_error{"the script cannot do '" + steps_.front() + "'"};
    }
    steps_.pop_front();
    SDL_PushEvent(&event);
    return true;
}

}  // namespace viewer
