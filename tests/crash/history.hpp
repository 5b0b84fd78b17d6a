#pragma once

#include <compare>
#include <cstddef>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "tests/crash/change_log.hpp"
#include "tests/crash/script.hpp"

namespace datacache::testing {

/// What a `get` returned.
struct Value {
    bool present = false;
    std::size_t size = 0;
    std::size_t digest = 0;
    std::string metadata{};

    friend auto operator<=>(const Value&, const Value&) = default;
};

/// What a cache holds under each of `script_ids`, in their order.
using Contents = std::vector<Value>;

[[nodiscard]] Contents contents_of(DataCache& cache);

/// What a script did to each id and when, and so what the promises allow after a crash at any moment: the
/// value that the last finished flush covered, or one whose write had begun since.
class History {
public:
    /// Starts from an empty cache. If `sweeps`, a quota may take permanent items away.
    explicit History(bool sweeps = false);

    void began(const Step& step, Moment moment);
    void ended(const Step& step, Moment moment);

    /// These were on disk at the moment, so no sweep had taken them before it.
    void saw_on_disk(const Contents& contents, Moment moment);

    /// The history that the next process starts from.
    [[nodiscard]] History after_crash(Moment moment) const;

    /// Replaces all that was possible with what was found, which must now stay until it is changed.
    void restart_from(const Contents& contents);

    /// A line for each value that a crash at this moment must not have left; empty if all is well.
    [[nodiscard]] std::string broken_promises(const Contents& found, Moment moment) const;

private:
    struct Version {
        std::set<Value> values;  // Several, when it is unknown what an earlier crash left.
        Moment began = 0;
        Moment flushed = never;
        Moment unswept_until = 0;
    };

    [[nodiscard]] std::set<Value> allowed(std::size_t index, Moment moment) const;

    bool sweeps_;
    std::vector<std::vector<Version>> versions_;  // For each id, oldest first.
};

}  // namespace datacache::testing
