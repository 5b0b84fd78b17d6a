#include "tests/crash/script.hpp"

#include <algorithm>
#include <array>
#include <cstring>
#include <random>
#include <utility>

namespace datacache::testing {
namespace {

using Action = Step::Action;

constexpr std::size_t largest_step_bytes = 256 << 10;
constexpr std::size_t distinct_starts = 65'521;

Script numbered(Script script, unsigned first_serial) {
    for (Step& step : script) {
        step.serial = first_serial++;
    }
    return script;
}

}  // namespace

std::span<const std::byte> Step::bytes() const {
    // Each step has its own window on one stretch of noise.
    static const std::vector<std::uint64_t> noise = [] {
        std::vector<std::uint64_t> words((largest_step_bytes + distinct_starts) / 8 + 1);
        std::generate(words.begin(), words.end(), std::mt19937_64{1});
        return words;
    }();
    return std::as_bytes(std::span{noise}).subspan(serial % distinct_starts, size);
}

const std::vector<CacheId>& script_ids() {
    static const std::vector<CacheId> ids{
        {"a", "1"},
        {"a", "2"},
        {"a", "3"},
        {"a", "4"},
        {"b", "1"},
        {"b", "2"},
        {"C/d", "1"},
        {"C/d", "2"},
        {"b", "1", Persistence::eternal},
        {"e", "1", Persistence::eternal},
        {"a", "1", Persistence::temporary},
    };
    return ids;
}

Script every_change_script(Layout second_layout) {
    const std::vector<CacheId>& ids = script_ids();
    const CacheId& in_b = ids[4];
    const CacheId& eternal_in_b = ids[8];
    const CacheId& temporary = ids[10];
    constexpr std::size_t small = 700;
    constexpr std::size_t large = 140'000;
    const Step flush{Action::flush};

    // clang-format off
    return numbered({
        // New items
        {Action::add, ids[0], small}, {Action::add, ids[1], large}, {Action::add, ids[2], 0},
        {Action::add, in_b, 5'000}, {Action::add, eternal_in_b, small}, {Action::add, temporary, small}, flush,

        // Replacements, which may move an item between files
        {Action::add, ids[0], large}, {Action::add, ids[1], small}, {Action::add, in_b, 5'000}, flush,
        {Action::set_metadata, ids[0]}, {Action::set_metadata, ids[1]}, flush,
        {Action::stream, ids[3], large}, {Action::stream, ids[2], small}, {Action::abandon_stream, ids[1], large},
        flush,

        // Removals
        {Action::remove, ids[3]}, {Action::add_in_memory, ids[2], small}, flush,
        {Action::add, ids[6], small}, {Action::remove, ids[6]}, {Action::add, ids[7], small},

        // What one layout wrote, changed under another
        {.action = Action::reopen, .layout = second_layout},
        {Action::add, ids[0], small}, {Action::set_metadata, ids[1]}, {Action::add, ids[5], large}, flush,
        {Action::remove, ids[0]}, {Action::add_in_memory, ids[1], small}, {Action::stream, ids[7], 9'000}, flush,
        {Action::remove_group, in_b}, flush,
        {Action::add, in_b, small}, {Action::remove_group, ids[7]}, {Action::add, ids[6], small}, flush,
    }, 0);
    // clang-format on
}

Script crowding_script(Layout layout) {
    Script script;
    for (std::size_t i = 0; i < 24; ++i) {
        const CacheId& id = script_ids()[i * 5 % 9];
        script.push_back({Action::add, id, i % 3 == 0 ? 20'000U : 90'000U});
        if (i % 2 == 1) {
            script.push_back({.action = i % 4 == 1 ? Action::flush : Action::reopen, .layout = layout});
        }
    }
    return numbered(std::move(script), 0);
}

Script segment_script() {
    // A small item shares its segment with a large one, and is moved by a compaction when that is replaced.
    const std::vector<CacheId>& ids = script_ids();
    Script script;
    for (std::size_t i = 0; i < 12; ++i) {
        script.push_back({Action::add, ids[i % 3], 30'000});
        script.push_back({i % 5 == 4 ? Action::remove : Action::add, ids[i % 4 == 0 ? 3 : 6], 700});
        script.push_back({Action::flush});
        script.push_back(i % 6 == 5 ? Step{Action::remove, ids[(i + 2) % 3]}
                                    : Step{Action::set_metadata, ids[7]});
    }
    script.push_back({Action::remove_group, ids[0]});
    script.push_back({Action::add, ids[0], 700});
    return numbered(std::move(script), 0);
}

Script random_script(unsigned seed, std::size_t length, const std::vector<Layout>& layouts) {
    // Action by action, in the order of the enumeration.
    constexpr std::array<unsigned, 9> weights{20, 2, 3, 1, 3, 4, 1, 10, 2};
    constexpr std::array<std::size_t, 8> sizes{0, 40, 700, 4'096, 9'000, 30'000, 65'536, 140'000};
    std::vector<Action> actions;
    for (std::size_t action = 0; action < weights.size(); ++action) {
        actions.insert(actions.end(), weights[action], static_cast<Action>(action));
    }

    std::mt19937 random{seed};
    const auto any_of = [&](const auto& choices) { return choices[random() % choices.size()]; };
    Script script;
    while (script.size() < length) {
        script.push_back({any_of(actions), any_of(script_ids()), any_of(sizes), any_of(layouts)});
    }
    return numbered(std::move(script), (seed + 1) * 1000);
}

Options crash_options(const std::filesystem::path& directory, Layout layout, Io io) {
    Options options;
    options.memory_limit = 16 << 20;
    options.directory = directory;
    options.watch_pressure = false;
    options.io = io;
    options.layout = layout;
    options.blocked_file_size = 4 << 20;  // Nothing need be evicted from it.
    return options;
}

ScriptRunner::ScriptRunner(Options options)
    : options_{std::move(options)},
      cache_{std::make_unique<DataCache>(options_)},
      resting_{options_.shared ? std::make_unique<DataCache>(options_) : nullptr} {}

void ScriptRunner::perform(const Step& step) {
    switch (step.action) {
        case Action::add:
        case Action::add_in_memory:
            add(step);
            break;
        case Action::stream:
        case Action::abandon_stream:
            stream(step);
            break;
        case Action::set_metadata:
            cache_->set_metadata(step.id, step.metadata());
            break;
        case Action::remove:
            cache_->remove(step.id);
            break;
        case Action::remove_group:
            cache_->remove_group(step.id.group());
            break;
        case Action::flush:
            cache_->flush();
            if (resting_) {
                cache_.swap(resting_);
            }
            break;
        case Action::reopen:
            cache_->close();
            options_.layout = step.layout;
            cache_ = std::make_unique<DataCache>(options_);
            break;
    }
}

void ScriptRunner::add(const Step& step) {
    Owned<std::byte[]> owned = cache_->alloc<std::byte[]>(step.size);
    if (step.size > 0) {
        std::memcpy(owned.data(), step.bytes().data(), step.size);
    }

    const ItemOptions options{.metadata = step.metadata()};
    if (step.action == Action::add) {
        cache_->add_persistent(step.id, std::move(owned), options);
    } else {
        cache_->add(step.id, std::move(owned), options);
    }
}

void ScriptRunner::stream(const Step& step) {
    // Some outgrow what they reserved, and some fall short of it.
    const std::size_t half = step.size / 2;
    StreamWriter writer =
        cache_->open_writer(step.id, half * (1 + step.serial % 3), {.metadata = step.metadata()});
    writer.write(step.bytes().first(half));
    writer.write(step.bytes().subspan(half));
    if (step.action == Action::stream) {
        writer.commit();
    }
}

}  // namespace datacache::testing
