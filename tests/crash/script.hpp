#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include <datacache/datacache.hpp>

namespace datacache::testing {

/// One call to a cache.
struct Step {
    enum class Action : std::uint8_t {
        add,
        add_in_memory,
        stream,
        abandon_stream,
        set_metadata,
        remove,
        remove_group,  ///< The id's.
        flush,
        reopen,  ///< Close, and open under `layout`.
    };

    Action action = Action::flush;
    CacheId id{};
    std::size_t size = 0;  ///< At most 256 KiB.
    Layout layout = Layout::automatic;
    unsigned serial = 0;  ///< Makes the step's bytes and metadata unlike any other's.

    [[nodiscard]] std::span<const std::byte> bytes() const;
    [[nodiscard]] std::string metadata() const { return "step " + std::to_string(serial); }
};

using Script = std::vector<Step>;

inline const std::vector all_layouts{Layout::automatic, Layout::distinct, Layout::common, Layout::blocked};

/// Every id that a script may use.
[[nodiscard]] const std::vector<CacheId>& script_ids();

/// Each kind of change, to small and large items, stored and not. It reopens once, under `second_layout`.
[[nodiscard]] Script every_change_script(Layout second_layout);

/// Adds and replaces about 1.5 MiB, to pass a small quota again and again. It reopens often.
[[nodiscard]] Script crowding_script(Layout layout);

/// Replaces and removes packed items of one group, which take a few segments of 32 KiB at any time.
[[nodiscard]] Script segment_script();

/// Seeded steps. Each reopening takes one of `layouts`.
[[nodiscard]] Script random_script(unsigned seed, std::size_t length, const std::vector<Layout>& layouts);

[[nodiscard]] Options crash_options(const std::filesystem::path& directory, Layout layout, Io io);

/// Performs steps on a cache of its own. If the options share the directory, two caches take turns.
class ScriptRunner {
public:
    explicit ScriptRunner(Options options);

    void perform(const Step& step);

    /// The one whose turn it is. Closed only if the caller closes it.
    [[nodiscard]] DataCache& cache() noexcept { return *cache_; }

private:
    void add(const Step& step);
    void stream(const Step& step);

    Options options_;
    std::unique_ptr<DataCache> cache_;
    std::unique_ptr<DataCache> resting_;
};

}  // namespace datacache::testing
