#include "screen.hpp"

#include <algorithm>
#include <stdexcept>
#include <vector>

namespace viewer {
namespace {

constexpr int gap = 4;
constexpr std::array<SDL_Color, 3> pane_colours{
    {{235, 110, 90, 255}, {110, 200, 120, 255}, {240, 200, 80, 255}}};

void require(bool succeeded) {
    if (!succeeded) {
        throw std::runtime_error{SDL_GetError()};
    }
}

int part_of(int length, double fraction) {
    return static_cast<int>(length * fraction);
}

/// The largest rectangle of these proportions, in the middle of `area`.
SDL_Rect fit(double width, double height, const SDL_Rect& area) {
    const double scale = std::min(area.w / width, area.h / height);
    const int w = static_cast<int>(width * scale);
    const int h = static_cast<int>(height * scale);
    return {area.x + (area.w - w) / 2, area.y + (area.h - h) / 2, w, h};
}

}  // namespace

Screen::Screen() {
    SDL_SetHint(SDL_HINT_RENDER_SCALE_QUALITY, "linear");
    window_.reset(SDL_CreateWindow("Viewer", SDL_WINDOWPOS_CENTERED, SDL_WINDOWPOS_CENTERED, 1260, 428,
                                   SDL_WINDOW_RESIZABLE));
    require(window_ != nullptr);
    SDL_SetWindowMinimumSize(window_.get(), 240, 100);
    renderer_.reset(SDL_CreateRenderer(window_.get(), -1, 0));
    require(renderer_ != nullptr);
}

SDL_Rect Screen::area_of(std::size_t pane) const {
    int width = 0;
    int height = 0;
    SDL_GetWindowSize(window_.get(), &width, &height);
    return {static_cast<int>(pane) * (width / 3) + gap, gap, width / 3 - 2 * gap, height - 4 * gap};
}

void Screen::upload(Pane& pane, const SharedImage& image) {
    pane.image = image;
    pane.texture.reset();
    const dicom::Picture& picture = image->picture;
    if (picture.samples.empty()) {
        return;
    }

    // SDL has no grey texture.
    std::vector<std::uint8_t> rgb(std::size_t{3} * picture.width * picture.height);
    for (std::size_t sample = 0; sample < rgb.size(); ++sample) {
        rgb[sample] = picture.samples[picture.channels == 3 ? sample : sample / 3];
    }
    const auto width = static_cast<int>(picture.width);
    pane.texture.reset(SDL_CreateTexture(renderer_.get(), SDL_PIXELFORMAT_RGB24, SDL_TEXTUREACCESS_STATIC,
                                         width, static_cast<int>(picture.height)));
    require(pane.texture && SDL_UpdateTexture(pane.texture.get(), nullptr, rgb.data(), 3 * width) == 0);
}

void Screen::fill(const SDL_Rect& area, SDL_Color colour) {
    SDL_SetRenderDrawColor(renderer_.get(), colour.r, colour.g, colour.b, colour.a);
    SDL_RenderFillRect(renderer_.get(), &area);
}

void Screen::paint(const Study* study, const std::array<SharedImage, 3>& images, bool has_lines) {
    SDL_SetRenderDrawColor(renderer_.get(), 32, 32, 36, 255);
    SDL_RenderClear(renderer_.get());
    if (study == nullptr) {
        return;
    }
    for (std::size_t pane = 0; pane < 3; ++pane) {
        if (images[pane] != panes_[pane].image) {
            upload(panes_[pane], images[pane]);
        }
    }

    for (std::size_t pane = 0; pane < 3; ++pane) {
        const SDL_Rect area = area_of(pane);
        const SharedImage& image = images[pane];
        const bool has_failed = image && !image->failure.empty();
        fill(area, has_failed ? SDL_Color{70, 0, 0, 255} : SDL_Color{0, 0, 0, 255});

        // The bar below a pane shows where it is in the volume or, at first, how much of that is there.
        const double done =
            image ? static_cast<double>(image->index + 1) / static_cast<double>(study->shape()[pane])
                  : study->progress();
        fill({area.x, area.y + area.h + gap, part_of(area.w, done), gap},
             image ? pane_colours[pane] : SDL_Color{128, 128, 128, 255});
        if (!panes_[pane].texture) {
            continue;
        }

        // A plane is drawn with square pixels, but a slice is as it was stored.
        const std::array<double, 3> spacing =
            pane == 0 ? study->geometry().spacing : std::array{1.0, 1.0, 1.0};
        const SDL_Rect shown =
            fit(image->picture.width * spacing[2], image->picture.height * spacing[1], area);
        SDL_RenderCopy(renderer_.get(), panes_[pane].texture.get(), nullptr, &shown);
        if (has_lines) {
            paint_lines(*study, pane, shown);
        }
    }
}

void Screen::paint_lines(const Study& study, std::size_t pane, const SDL_Rect& area) {
    using enum dicom::AnatomicalPlane;
    for (std::size_t other = 0; other < 3; ++other) {
        if (other == pane || !panes_[other].image) {
            continue;
        }
        double fraction = (static_cast<double>(panes_[other].image->index) + 0.5) /
                          static_cast<double>(study.shape()[other]);
        bool is_level = other == 1;

        // A plane has the head or the front at the top, whichever way the volume's axes run.
        if (pane != 0) {
            const dicom::AnatomicalPlane cut = study.plane_of(other);
            const double direction = study.geometry().directions[other][static_cast<std::size_t>(cut)];
            fraction = (direction < 0) == (cut == axial) ? fraction : 1 - fraction;
            is_level = cut == axial || (cut == coronal && study.plane_of(pane) == axial);
        }
        fill(is_level ? SDL_Rect{area.x, area.y + part_of(area.h, fraction), area.w, 1}
                      : SDL_Rect{area.x + part_of(area.w, fraction), area.y, 1, area.h},
             pane_colours[other]);
    }
}

dicom::Picture Screen::capture(const SDL_Rect& area) const {
    dicom::Picture picture{static_cast<std::uint32_t>(area.w), static_cast<std::uint32_t>(area.h), 3};
    picture.samples.resize(std::size_t{3} * picture.width * picture.height);
    require(SDL_RenderReadPixels(renderer_.get(), &area, SDL_PIXELFORMAT_RGB24, picture.samples.data(),
                                 3 * area.w) == 0);
    return picture;
}

dicom::Picture Screen::capture() const {
    SDL_Rect whole{};
    SDL_GetWindowSize(window_.get(), &whole.w, &whole.h);
    return capture(whole);
}

void Screen::present(const std::string& title) {
    SDL_SetWindowTitle(window_.get(), title.c_str());
    SDL_RenderPresent(renderer_.get());
}

}  // namespace viewer
