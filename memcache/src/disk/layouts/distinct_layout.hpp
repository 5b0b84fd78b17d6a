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

    /// Starts reading the header of the record, if there is one.
    void expect(const CacheId& id, const Folder& folder) const;

    /// The record in a file. One that belongs under another name is damaged.
    [[nodiscard]] Lookup read_file(const Folder& folder, const std::string& name) const;

    /// What the files of these ids take.
    [[nodiscard]] std::uint64_t bytes_of(const Folder& folder, Changes changes) const;

    /// Gives a whole, synced file its name, which is durable once the folder is settled.
    void publish(PartialFile& partial, const RecordInfo& info, const Folder& folder);

    /// Returns false if `visit` did.
    bool for_each(const Folder& folder, const RecordVisitor& visit) const;
    void for_each_name(const Folder& folder, const std::function<bool(const std::string&)>& visit) const;

    /// Returns how many records went.
    std::uint64_t erase_all(const Folder& folder);

private:
    [[nodiscard]] Lookup read_path(const std::string& path, Fetch fetch) const;
    void write_together(Changes changes);
    void write_buffered(const Change& change, File& file);
    bool remove(const Folder& folder, const std::string& name);
    void settle(Changes changes);

    Context* context_;
};

}  // namespace datacache::disk
