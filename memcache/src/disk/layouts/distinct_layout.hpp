#pragma once

#include <cstdint>
#include <string>

#include "memcache/src/disk/layouts/layout.hpp"

namespace datacache::disk {

/// A file for each record. It is written under another name, synced, and renamed into place.
class DistinctLayout final : public RecordLayout {
public:
    explicit DistinctLayout(Context& context) noexcept : context_{&context} {}

    [[nodiscard]] Lookup find(const CacheId& id, const Folder& folder, Fetch fetch) override;
    void write(Changes changes) override;
    void erase(Changes changes) override;
    bool set_priority(const CacheId& id, const Folder& folder, Priority priority) override;
    bool for_each(const Folder& folder, const RecordVisitor& visit) override;
    [[nodiscard]] Usage measure(const Folder& folder) override;
    [[nodiscard]] std::uint64_t replaced_bytes(const Folder& folder, Changes changes) override;

    /// Starts reading the header of the record, if there is one.
    void expect(const CacheId& id, const Folder& folder) const;

    /// The record in a file. One that belongs under another name is damaged.
    [[nodiscard]] Lookup read_file(const Folder& folder, const std::string& name) const;

    /// Gives a whole, synced file its name, which is durable once the folder is settled.
    void publish(PartialFile& partial, const RecordInfo& info, const Folder& folder);

    void for_each_name(const Folder& folder, const std::function<bool(const std::string&)>& visit) const;

    /// Erases up to `budget` records, and returns how many.
    std::uint64_t erase_some(const Folder& folder, std::size_t& budget);

private:
    [[nodiscard]] Lookup read_path(const std::string& path, Fetch fetch) const;
    void write_together(Changes changes);
    void write_buffered(const Change& change, File& file);
    bool remove(const Folder& folder, const std::string& name);
    void settle(Changes changes);

    Context* context_;
};

}  // namespace datacache::disk
