#include <datacache/cursor.hpp>

#include <utility>

#include "memcache/src/core.hpp"
#include "memcache/src/cursor/cursor_window.hpp"

namespace datacache {

Cursor::Cursor(DataCache& cache, Sequence sequence, CursorOptions options) {
    const detail::Core& core = detail::Core::of(cache);
    core.require_open();
    window_ =
        std::make_shared<detail::CursorWindow>(cache, core.cursors, std::move(sequence), std::move(options));
    core.cursors->add(window_);
}

Cursor::~Cursor() {
    if (window_) {
        window_->close();
    }
}

Cursor::Cursor(Cursor&& other) noexcept = default;

Cursor& Cursor::operator=(Cursor&& other) noexcept {
    Cursor replaced{std::move(other)};
    window_.swap(replaced.window_);
    return *this;
}

std::size_t Cursor::size() const noexcept {
    return window_->size();
}

void Cursor::seek(std::size_t index) {
    window_->seek(index);
}

std::size_t Cursor::position() const {
    return window_->position();
}

AnyRef Cursor::try_get(std::size_t index) const {
    return window_->try_get(index);
}

std::optional<Error> Cursor::failure(std::size_t index) const {
    return window_->failure(index);
}

CursorProgress Cursor::progress() const {
    return window_->progress();
}

}  // namespace datacache
