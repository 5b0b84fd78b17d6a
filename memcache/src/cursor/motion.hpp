#pragma once

#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <optional>

namespace datacache::detail {

/// Where a user is in a sequence, and how they have been moving.
class Motion {
public:
    Motion(std::size_t size, bool loops) noexcept : size_{static_cast<std::int64_t>(size)}, loops_{loops} {}

    void move_to(std::size_t index) noexcept {
        const auto target = static_cast<std::int64_t>(index);
        std::int64_t distance = target - position_.value_or(target);
        if (loops_ && 2 * std::abs(distance) > size_) {
            distance += distance > 0 ? -size_ : size_;
        }
        if (!position_ && !loops_ && target == size_ - 1) {
            step_ = -1;
        }
        position_ = target;
        if (distance == 0) {
            return;
        }

        // A longer step is believed once it has been repeated, and a jump says nothing of the direction.
        if (distance == last_distance_) {
            step_ = distance;
        } else if (std::abs(distance) <= longest_scroll) {
            step_ = distance > 0 ? 1 : -1;
        } else {
            step_ = step_ > 0 ? 1 : -1;
        }
        last_distance_ = distance;
    }

    [[nodiscard]] std::optional<std::size_t> position() const noexcept {
        return position_ ? at(0) : std::nullopt;
    }

    /// The frame that is expected this many moves from now, if the sequence has one.
    [[nodiscard]] std::optional<std::size_t> ahead(std::size_t moves) const noexcept {
        return at(step_ * static_cast<std::int64_t>(moves));
    }

    /// The frames behind are next to each other, since a user who turns round starts slowly.
    [[nodiscard]] std::optional<std::size_t> behind(std::size_t frames) const noexcept {
        return at((step_ > 0 ? -1 : 1) * static_cast<std::int64_t>(frames));
    }

private:
    static constexpr std::int64_t longest_scroll = 8;

    [[nodiscard]] std::optional<std::size_t> at(std::int64_t distance) const noexcept {
        const std::int64_t index =
            loops_ ? ((*position_ + distance) % size_ + size_) % size_ : *position_ + distance;
        return index >= 0 && index < size_ ? std::optional{static_cast<std::size_t>(index)} : std::nullopt;
    }

    std::int64_t size_;
    bool loops_;
    std::optional<std::int64_t> position_;
    std::int64_t step_ = 1;
    std::int64_t last_distance_ = 0;
};

}  // namespace datacache::detail
