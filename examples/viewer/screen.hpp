// Three panes in an SDL window. Nothing here calls the cache.

#pragma once

#include <SDL.h>

#include <array>
#include <memory>
#include <string>

#include "study.hpp"

namespace viewer {

class Screen {
public:
    /// Throws std::runtime_error if there is no display.
    Screen();

    /// In the window's coordinates, as those of the mouse are.
    [[nodiscard]] SDL_Rect area_of(std::size_t pane) const;

    /// Paints the panes, with lines where the other panes cut them. `study` is null while it is being opened.
    void paint(const Study* study, const std::array<SharedImage, 3>& images, bool has_lines);

    /// What has been painted and not yet presented.
    [[nodiscard]] dicom::Picture capture(const SDL_Rect& area) const;
    [[nodiscard]] dicom::Picture capture() const;

    void present(const std::string& title);

private:
    template <class T>
    using Handle = std::unique_ptr<T, void (*)(T*)>;

    struct Pane {
        SharedImage image;
        Handle<SDL_Texture> texture{nullptr, SDL_DestroyTexture};
    };

    void upload(Pane& pane, const SharedImage& image);
    void fill(const SDL_Rect& area, SDL_Color colour);
    void paint_lines(const Study& study, std::size_t pane, const SDL_Rect& area);

    Handle<SDL_Window> window_{nullptr, SDL_DestroyWindow};
    Handle<SDL_Renderer> renderer_{nullptr, SDL_DestroyRenderer};
    std::array<Pane, 3> panes_;
};

}  // namespace viewer
