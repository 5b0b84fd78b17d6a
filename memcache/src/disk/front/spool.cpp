#include "memcache/src/disk/front/spool.hpp"

#include <array>
#include <utility>
#include <vector>

namespace datacache::disk {
namespace {

class FileSpool final : public Spool {
public:
    FileSpool(Parts& parts, const RecordInfo& info, const Folder& folder)
        : parts_{&parts}, id_{info.id}, folder_{&folder}, body_position_{bytes_for(info, 0)} {}

    /// The length of a file whose body may be `capacity` long.
    [[nodiscard]] static std::uint64_t bytes_for(RecordInfo info, std::uint64_t capacity) {
        // The metadata and the first table are not known until the end.
        info.metadata.resize(max_metadata_bytes);
        info.payload_bytes = section_bytes;
        return round_up(header_bytes(info), page_bytes) + round_up(capacity, page_bytes);
    }

    ~FileSpool() override {
        set_reserved(0);
        if (partial_.is_pending()) {
            partial_ = PartialFile{};
            parts_->writing.prune_unless_closed(*folder_);
        }
    }

    FileSpool(const FileSpool&) = delete;
    FileSpool& operator=(const FileSpool&) = delete;

    [[nodiscard]] Layout layout() const noexcept override { return Layout::distinct; }
    [[nodiscard]] File& file() const noexcept override { return *partial_.file(); }
    [[nodiscard]] std::uint64_t body_position() const noexcept override { return body_position_; }
    [[nodiscard]] std::uint64_t capacity() const noexcept override {
        return excess(reserved_, body_position_);
    }

    bool grow(std::uint64_t capacity) override {
        const std::uint64_t bytes = body_position_ + round_up(capacity, page_bytes);
        Change change{.id = &id_, .folder = folder_};
        const std::array changes{&change};
        Sweeper::Demand demand{.changes = changes};
        demand.add(folder_->persistence, bytes - reserved_ + page_bytes);
        parts_->context.groups.touch(folder_->group_hash, folder_->persistence);
        parts_->sweeper.make_room(demand, {*folder_});

        if (!partial_.file()) {
            parts_->layouts.open_folder(*folder_);
            partial_ = PartialFile{*parts_->context.files, parts_->context.directory, folder_->path};
        }
        file().preallocate(bytes);
        set_reserved(bytes);
        return true;
    }

    void seal(RecordHeader& header) override {
        header.body_offset = body_position_;
        std::vector<std::byte> bytes(header_bytes(header.info));
        encode_header(header, 0, bytes);
        file().write_at(0, bytes);
        file().resize(body_position_ + header.body_bytes);
        if (folder_->is_durable()) {
            file().sync();
        }
    }

    void publish(const RecordHeader& header) override {
        parts_->layouts.distinct().publish(partial_, header.info, *folder_);
        set_reserved(0);
        parts_->context.directory.settle(folder_->path);
    }

private:
    void set_reserved(std::uint64_t bytes) noexcept {
        parts_->sweeper.reserve(folder_->persistence, (usage_of(bytes) - usage_of(reserved_)).bytes);
        reserved_ = bytes;
    }

    Parts* parts_;
    CacheId id_;
    const Folder* folder_;
    PartialFile partial_;
    std::uint64_t body_position_;
    std::uint64_t reserved_ = 0;
};

class BlockSpool final : public Spool {
public:
    BlockSpool(BlockedLayout& blocked, BlockReservation reservation) noexcept
        : blocked_{&blocked}, reservation_{std::move(reservation)} {}

    [[nodiscard]] Layout layout() const noexcept override { return Layout::blocked; }
    [[nodiscard]] File& file() const noexcept override { return *reservation_.file(); }
    [[nodiscard]] std::uint64_t body_position() const noexcept override {
        return reservation_.extent().start;
    }
    [[nodiscard]] std::uint64_t capacity() const noexcept override { return reservation_.extent().bytes(); }

    bool grow(std::uint64_t capacity) override { return blocked_->resize(reservation_, capacity); }

    void seal(RecordHeader& header) override {
        header.kind = RecordKind::block;
        header.body_offset = body_position();
        file().sync();
    }

    void publish(const RecordHeader& header) override { blocked_->publish(header, reservation_); }

private:
    BlockedLayout* blocked_;
    BlockReservation reservation_;
};

std::unique_ptr<Spool> open_file_spool(Parts& parts, const RecordInfo& info, const Folder& folder,
                                       std::uint64_t capacity) {
    auto spool = std::make_unique<FileSpool>(parts, info, folder);
    spool->grow(capacity);
    return spool;
}

}  // namespace

std::unique_ptr<Spool> open_spool(Parts& parts, const RecordInfo& info, const Folder& folder, Layout layout,
                                  std::uint64_t capacity) {
    if (layout != Layout::blocked) {
        return open_file_spool(parts, info, folder, capacity);
    }

    BlockedLayout& blocked = parts.layouts.blocked();
    parts.sweeper.make_room({.counted_bytes = blocked.overhead_bytes(folder, capacity) + page_bytes}, {});
    if (auto reservation = blocked.reserve(info.id, capacity, BlockedLayout::OldBlock::keep)) {
        return std::make_unique<BlockSpool>(blocked, std::move(*reservation));
    }

    // The old block is evicted only if the quota has no room for a file beside it.
    std::optional<Error> refusal;
    attempt(refusal, [&] {
        parts.sweeper.make_room({.counted_bytes = FileSpool::bytes_for(info, capacity) + page_bytes},
                                {folder});
    });
    if (refusal && refusal->code() == ErrorCode::disk_full) {
        if (auto reservation = blocked.reserve(info.id, capacity, BlockedLayout::OldBlock::may_evict)) {
            return std::make_unique<BlockSpool>(blocked, std::move(*reservation));
        }
    }
    return open_file_spool(parts, info, folder, capacity);
}

}  // namespace datacache::disk
