#pragma once

#include <cstdint>
#include <memory>

#include "memcache/src/disk/front/parts.hpp"

namespace datacache::disk {

/// Reserved space that a stream's body is written to: a block, or a file that will be distinct. Dropping it
/// before `publish` leaves no trace. All but `seal` and the getters need Context::change_mutex.
class Spool {
public:
    virtual ~Spool() = default;

    [[nodiscard]] virtual Layout layout() const noexcept = 0;
    [[nodiscard]] virtual File& file() const noexcept = 0;
    [[nodiscard]] virtual std::uint64_t body_position() const noexcept = 0;
    [[nodiscard]] virtual std::uint64_t capacity() const noexcept = 0;

    /// False if the body has to move to grow.
    virtual bool grow(std::uint64_t capacity) = 0;

    /// Completes the header, and makes what has been written durable.
    virtual void seal(RecordHeader& header) = 0;
    virtual void publish(const RecordHeader& header) = 0;
};

/// A block if the layout is `blocked` and there is room for one. The folder outlives the spool.
[[nodiscard]] std::unique_ptr<Spool> open_spool(Parts& parts, const RecordInfo& info, const Folder& folder,
                                                Layout layout, std::uint64_t capacity);

}  // namespace datacache::disk
