#include "handlers/src/chunked/read_ahead.hpp"

#include <algorithm>
#include <cstdlib>
#include <utility>

#include "handlers/src/chunked/selection.hpp"

namespace datacache::chunked {

ReadAhead::Track* ReadAhead::find_track(const Box& box) noexcept {
    const auto is_alike = [](const Range& a, const Range& b) {
        return a.count == b.count && a.step == b.step;
    };
    for (Track& track : tracks_) {
        if (track.last_read != 0 && std::ranges::equal(track.box, box, is_alike)) {
            return &track;
        }
    }
    return nullptr;
}

bool ReadAhead::have_same_chunks(const Box& a, const Box& b) const noexcept {
    for (std::size_t axis = 0; axis < a.size(); ++axis) {
        const std::uint64_t extent = store_.grid().chunk_shape()[axis];
        if (lowest_of(a[axis]) / extent != lowest_of(b[axis]) / extent ||
            highest_of(a[axis]) / extent != highest_of(b[axis]) / extent) {
            return false;
        }
    }
    return true;
}

std::optional<Box> ReadAhead::next_box(const Box& box, std::size_t axis, std::int64_t move) const {
    const std::uint64_t extent = store_.grid().chunk_shape()[axis];
    const auto distance = static_cast<std::uint64_t>(std::abs(move));
    const std::uint64_t edge = move > 0 ? highest_of(box[axis]) : lowest_of(box[axis]);
    const std::uint64_t room = move > 0 ? store_.grid().shape()[axis] - 1 - edge : edge;
    const std::uint64_t to_next_chunk = move > 0 ? extent - edge % extent : edge % extent + 1;
    if (to_next_chunk > room) {
        return std::nullopt;
    }

    const std::uint64_t shift = std::min(divide_up(to_next_chunk, distance) * distance, room);
    Box next = box;
    next[axis].start = move > 0 ? box[axis].start + shift : box[axis].start - shift;
    return next;
}

std::optional<Box> ReadAhead::follow(Track& track, const Box& box) const {
    std::size_t axes_moved = 0;
    std::size_t axis = 0;
    for (std::size_t candidate = 0; candidate < box.size(); ++candidate) {
        if (box[candidate].start != track.box[candidate].start) {
            ++axes_moved;
            axis = candidate;
        }
    }
    if (axes_moved == 0) {
        return track.next;
    }
    if (axes_moved > 1) {
        track.move = 0;
        return std::nullopt;
    }

    // A long move says where the next box will be only if the one before was as long.
    const auto move = static_cast<std::int64_t>(box[axis].start - track.box[axis].start);
    const std::uint64_t span = highest_of(box[axis]) - lowest_of(box[axis]) + 1;
    const bool is_short =
        static_cast<std::uint64_t>(std::abs(move)) <= std::max(span, store_.grid().chunk_shape()[axis]);
    const bool is_repeated = axis == track.axis && move == track.move;
    track.axis = axis;
    track.move = move;
    return is_short || is_repeated ? next_box(box, axis, move) : std::nullopt;
}

void ReadAhead::begin(const Box& box, std::size_t chunks) {
    Prefetch useless;
    {
        const std::lock_guard lock{mutex_};
        Track* track = find_track(box);
        std::optional<Box> next;
        if (track != nullptr) {
            next = follow(*track, box);
        } else {
            track = &*std::ranges::min_element(tracks_, {}, &Track::last_read);
            useless = std::exchange(*track, {}).prefetch;
        }

        if (track->next && !(next && have_same_chunks(*next, *track->next))) {
            // If the box has arrived where it was expected, those reads are the ones that it needs.
            if (!have_same_chunks(box, *track->next)) {
                useless = track->prefetch;
            }
            track->prefetch = {};
            track->is_requested = false;
        }
        track->box = box;
        track->chunks = chunks;
        track->last_read = ++reads_;
        track->next = std::move(next);
    }
    useless.cancel();
}

void ReadAhead::end(const Box& box) {
    Box next;
    std::size_t chunks_in_use = 0;
    {
        const std::lock_guard lock{mutex_};
        Track* const track = find_track(box);
        if (track == nullptr || !track->next || std::exchange(track->is_requested, true)) {
            return;
        }
        next = *track->next;
        for (const Track& other : tracks_) {
            chunks_in_use += other.last_read + tracks_.size() > reads_ ? other.chunks : 0;
        }
    }

    const Selection present{store_.grid(), box};
    const Selection coming{store_.grid(), next};
    std::vector<ChunkNumber> entered;
    std::ranges::set_difference(coming.chunks(), present.chunks(), std::back_inserter(entered));

    // Reading more than this would evict chunks that the next few boxes need.
    const std::size_t room = store_.chunks_that_fit();
    entered.resize(std::min(entered.size(), room - std::min(room, chunks_in_use)));
    const Prefetch prefetch = store_.prefetch(entered);

    const std::lock_guard lock{mutex_};
    if (Track* const track = find_track(box)) {
        track->prefetch = prefetch;
    }
}

}  // namespace datacache::chunked
