#include "tests/crash/history.hpp"

#include <algorithm>
#include <string_view>

namespace datacache::testing {
namespace {

using Action = Step::Action;

Value value_holding(std::span<const std::byte> bytes, std::string_view metadata) {
    const std::string_view text{reinterpret_cast<const char*>(bytes.data()), bytes.size()};
    return {true, bytes.size(), std::hash<std::string_view>{}(text), std::string{metadata}};
}

std::string describe_value(const Value& value) {
    if (!value.present) {
        return "[a miss]";
    }
    return "[" + value.metadata + ", " + std::to_string(value.size) + " bytes, digest " +
           std::to_string(value.digest % 10'000) + "]";
}

/// What the step leaves on disk under the id, given what was there. Nothing if it leaves the id alone.
std::optional<std::set<Value>> values_after(const Step& step, const CacheId& id,
                                            const std::set<Value>& before) {
    const bool named = step.action == Action::remove_group ? id.group() == step.id.group() : id == step.id;
    if (!named || id.persistence() == Persistence::temporary) {
        return std::nullopt;
    }

    std::set<Value> after;
    switch (step.action) {
        case Action::add:
        case Action::stream:
            after.insert(value_holding(step.bytes(), step.metadata()));
            return after;
        case Action::add_in_memory:
        case Action::remove:
        case Action::remove_group:
            after.emplace();
            return after;
        case Action::set_metadata:
            for (Value value : before) {
                value.metadata = value.present ? step.metadata() : "";
                after.insert(value);
            }
            return after;
        default:
            return std::nullopt;
    }
}

}  // namespace

Contents contents_of(DataCache& cache) {
    Contents contents;
    for (const CacheId& id : script_ids()) {
        const Ref<std::byte[]> item = cache.get<std::byte[]>(id);
        contents.push_back(item ? value_holding(item.bytes(), item.metadata()) : Value{});
    }
    return contents;
}

History::History(bool sweeps) : sweeps_{sweeps} {
    restart_from(Contents(script_ids().size()));
}

void History::began(const Step& step, Moment moment) {
    for (std::size_t i = 0; i < versions_.size(); ++i) {
        if (const auto values = values_after(step, script_ids()[i], versions_[i].back().values)) {
            versions_[i].push_back({.values = *values, .began = moment});
        }
    }
}

void History::ended(const Step& step, Moment moment) {
    if (step.action == Action::flush || step.action == Action::reopen) {
        for (std::vector<Version>& versions : versions_) {
            versions.back().flushed = std::min(versions.back().flushed, moment);
        }
    }
}

void History::saw_on_disk(const Contents& contents, Moment moment) {
    for (std::size_t i = 0; i < versions_.size(); ++i) {
        if (contents[i].present) {
            versions_[i].back().unswept_until = moment;
        }
    }
}

History History::after_crash(Moment moment) const {
    History next{sweeps_};
    for (std::size_t i = 0; i < versions_.size(); ++i) {
        next.versions_[i].front().values = allowed(i, moment);
    }
    return next;
}

void History::restart_from(const Contents& contents) {
    versions_.clear();
    for (const Value& value : contents) {
        versions_.push_back({Version{.values = {value}, .flushed = 0}});
    }
}

std::string History::broken_promises(const Contents& found, Moment moment) const {
    std::string report;
    for (std::size_t i = 0; i < versions_.size(); ++i) {
        const std::set<Value> values = allowed(i, moment);
        if (values.contains(found[i])) {
            continue;
        }

        const CacheId& id = script_ids()[i];
        report += std::string{to_string(id.persistence())} + " " + to_string(id) + " is " +
                  describe_value(found[i]) + ", not one of";
        for (const Value& value : values) {
            report += " " + describe_value(value);
        }
        report += '\n';
    }
    return report;
}

std::set<Value> History::allowed(std::size_t index, Moment moment) const {
    const bool sweepable = sweeps_ && script_ids()[index].persistence() == Persistence::permanent;
    std::set<Value> values;
    for (auto version = versions_[index].rbegin();; ++version) {
        const bool flushed = version->flushed <= moment;
        if (flushed || version->began < moment) {
            values.insert(version->values.begin(), version->values.end());
        }
        if (flushed) {
            if (sweepable && version->unswept_until < moment) {
                values.emplace();
            }
            return values;
        }
    }
}

}  // namespace datacache::testing
