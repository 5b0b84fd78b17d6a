#pragma once

#include <cstdint>
#include <map>
#include <string>

#include <datacache/group_event.hpp>

#include "memcache/src/disk/format/record_key.hpp"
#include "memcache/src/disk/state/context.hpp"

namespace datacache::disk {

/// Counts, by group, records that are about to be erased, for Options::on_event. With no listener it does
/// nothing.
class EventTally {
public:
    EventTally(const Context& context, GroupEvent::Kind kind) noexcept : context_{&context}, kind_{kind} {}

    void add(const RecordHeader& header) {
        if (const auto id = context_->on_event ? true_id(context_->data_key(), header) : std::nullopt) {
            ++counts_[std::string{id->group()}];
        }
    }

    /// Those that were added have been erased.
    void report() {
        for (const auto& [group, items] : counts_) {
            context_->on_event({.kind = kind_, .group = group, .items = items});
        }
        counts_.clear();
    }

private:
    const Context* context_;
    GroupEvent::Kind kind_;
    std::map<std::string, std::uint64_t> counts_;
};

}  // namespace datacache::disk
