#pragma once

#include <cstdint>
#include <memory>
#include <string_view>

#include "memcache/src/core.hpp"

namespace datacache::detail {

/// This thread's side of a PendingRead: it ends the read however the work ends, and tells those who wait.
class OwnedRead {
public:
    OwnedRead(Core& core, std::shared_ptr<PendingRead> read) noexcept;
    ~OwnedRead();

    OwnedRead(const OwnedRead&) = delete;
    OwnedRead& operator=(const OwnedRead&) = delete;

    PendingRead& operator*() const noexcept { return *read_; }
    PendingRead* operator->() const noexcept { return read_.get(); }

    /// Gives the read its result, which enters the cache unless a later change has overtaken it.
    /// Empty if the request will not wait for room.
    AnyRef complete(Admission& admission, AnyOwned& owned, AllocationRequest request = {});

private:
    Core& core_;
    const std::shared_ptr<PendingRead> read_;
    bool is_published_ = false;
};

/// The one way from a record to a resident item, in steps, so that a caller can have many under way.
/// Arrays go straight into their buffers, and objects go through their handlers. The caller holds a Lease.
class RecordRead : public disk::ReadRequest {
public:
    RecordRead(Core& core, OwnedRead& read, AllocationRequest request) noexcept
        : core_{core}, read_{read}, request_{request} {}

    /// Returns whether there is a record.
    [[nodiscard]] bool open();
    [[nodiscard]] const disk::RecordInfo& info() const noexcept { return opened_->info(); }

    /// Returns false if it will not wait for room. Throws Error: type_mismatch, no_handler, out_of_memory.
    bool allocate(TypeKey wanted, WaitPolicy wait);

    /// Returns whether it is now in the queue. If not, it is an object, and has been read.
    [[nodiscard]] bool start(disk::ReadQueue& queue);

    /// Once it has been read. Empty if the record is damaged, or if `error` is not set, for want of room.
    /// Throws any other error.
    AnyRef finish();

private:
    Core& core_;
    OwnedRead& read_;
    AllocationRequest request_;
    Admission admission_;
    AnyOwned item_;
    AnyOwned scratch_;
    std::unique_ptr<disk::OpenRecord> opened_;
};

}  // namespace datacache::detail
