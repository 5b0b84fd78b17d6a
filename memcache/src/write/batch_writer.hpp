#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include <datacache/options.hpp>

#include "memcache/src/table/change.hpp"

namespace datacache::detail {

/// Carries one Batch to the disk, under no lock, and leaves each outcome in it.
///
/// Arrays go straight from their buffers, as do objects that hold their record in one piece. Handlers write
/// other objects into scratch space, many to a disk write; one that overflows it goes on as a stream.
class BatchWriter {
public:
    BatchWriter(disk::Store& store, const Options& options) noexcept : store_{store}, options_{options} {}
    ~BatchWriter();

    BatchWriter(const BatchWriter&) = delete;
    BatchWriter& operator=(const BatchWriter&) = delete;

    /// What must be set aside from the budget before any object is written.
    [[nodiscard]] static std::size_t scratch_bytes(const disk::Store& store, const Options& options) noexcept;

    void run(Batch& batch) noexcept;

private:
    void erase_groups(Batch& batch);
    void erase_items(Batch& batch);
    void stage_array(Batch::Entry& entry);
    void stage_object(Batch::Entry& entry);
    void stage(Batch::Entry& entry, disk::PayloadBuffer buffer, Layout layout);
    void write_staged();
    [[nodiscard]] std::span<std::byte> scratch();

    disk::Store& store_;
    const Options& options_;

    std::vector<disk::WriteRequest> staged_;
    std::vector<Batch::Entry*> staged_entries_;
    std::span<std::byte> scratch_;
    std::size_t scratch_used_ = 0;
};

}  // namespace datacache::detail
