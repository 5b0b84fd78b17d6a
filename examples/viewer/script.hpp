// Drives the viewer with no user, through the events that a user would cause.

#pragma once

#include <cstddef>
#include <deque>
#include <string>

#include "screen.hpp"

namespace viewer {

/// Steps with spaces between them:
///
///     point=PANE   moves the mouse over pane 0, 1 or 2
///     wheel=N      turns the wheel, away from the user if N is positive
///     key=NAME     presses a key, by SDL's name for it
///     until=SLICE  lets the cine run until it shows this slice, counted from 0
///     print=LABEL  prints each pane's index and a hash of its pixels
///     save=FILE    writes the window as a PNG file
///
/// The viewer quits after the last.
class Script {
public:
    explicit Script(const std::string& text);

    /// Call it when every pane has been painted with what is wanted. Returns false if it is waiting for the
    /// cine.
    bool step(const Screen& screen, const Position& position);

private:
    std::deque<std::string> steps_;
};

}  // namespace viewer
