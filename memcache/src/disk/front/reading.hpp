#pragma once

#include <atomic>
#include <cstddef>
#include <memory>

#include "memcache/src/disk/upkeep/condemned.hpp"

namespace datacache::disk {

/// The store's read path. Thread-safe; it waits for no change.
class Reading {
public:
    Reading(Context& context, Layouts& layouts, Condemned& condemned) noexcept
        : context_{&context}, layouts_{&layouts}, condemned_{&condemned} {}

    /// See Store.
    [[nodiscard]] std::unique_ptr<OpenRecord> open(const CacheId& id);
    void expect(const CacheId& id) noexcept;
    [[nodiscard]] std::unique_ptr<ReadQueue> open_queue();
    void list_groups(const std::function<void(std::string_view)>& visit);
    void list_items(std::string_view group, const std::function<void(const CacheId&)>& visit);

    [[nodiscard]] GroupInfo group_info(std::string_view group);

    /// The most that open records may hold of bodies that came with their headers.
    void set_capacity(std::size_t bytes) noexcept { held_capacity_ = bytes; }
    [[nodiscard]] std::size_t held_bytes() const noexcept { return *held_bytes_; }

private:
    class Record;
    class Queue;

    [[nodiscard]] bool is_visible(const RecordHeader& header) const;

    /// Touches the item, or condemns its record if the error is damage.
    void conclude(const Record& record, const std::optional<Error>& error);

    Context* context_;
    Layouts* layouts_;
    Condemned* condemned_;
    std::atomic<std::size_t> held_capacity_{0};
    std::shared_ptr<MemoryGauge> held_bytes_ =
        std::make_shared<MemoryGauge>(0);  // Records outlive the store.
};

}  // namespace datacache::disk
