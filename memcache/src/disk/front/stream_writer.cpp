#include "memcache/src/disk/front/stream_writer.hpp"

#include <utility>

#include "memcache/src/disk/format/body_writer.hpp"
#include "memcache/src/disk/front/spool.hpp"

namespace datacache::disk {
namespace {

/// A stream that outgrows its reservation asks for this part more, so that moving it stays linear.
constexpr std::uint64_t growth_divisor = 4;

/// A stream that ends within its first chunk has no spool, and is written as any other record.
class StreamRecordWriter final : public RecordWriter {
public:
    StreamRecordWriter(std::shared_ptr<Parts> parts, RecordInfo info, Layout layout, Bytes scratch)
        : parts_{std::move(parts)},
          layout_{layout},
          folder_{parts_->context.directory.folder_of(info.id)},
          header_{.info = std::move(info), .origin = parts_->context.time.origin()},
          body_{header_, parts_->context.codec.get()},
          chunk_{scratch.first(chunk_bytes)},
          out_buffer_{scratch.subspan(chunk_bytes)},
          opened_{parts_->context.time.steady()} {}

    ~StreamRecordWriter() override {
        if (spool_) {
            const ChangeLock lock = parts_->turns.try_begin();
            spool_.reset();
        }
    }

    StreamRecordWriter(const StreamRecordWriter&) = delete;
    StreamRecordWriter& operator=(const StreamRecordWriter&) = delete;

    void reserve_expected() {
        const std::uint64_t expected = std::exchange(header_.info.payload_bytes, 0);
        if (expected > chunk_bytes) {
            guarded([&] { reserve(expected, expected); });
        }
    }

    void append(ConstBytes bytes) override {
        guarded([&] {
            while (!bytes.empty()) {
                if (gathered_ == chunk_bytes) {
                    write_chunk(chunk_);
                    gathered_ = 0;
                }
                const std::size_t taken = std::min(bytes.size(), chunk_bytes - gathered_);
                if (taken == chunk_bytes && bytes.size() > chunk_bytes) {
                    write_chunk(bytes.first(taken));
                } else {
                    std::copy_n(bytes.data(), taken, chunk_.subspan(gathered_).data());
                    gathered_ += taken;
                }
                bytes = bytes.subspan(taken);
            }
        });
    }

    void finish(std::string_view metadata) override {
        guarded([&] {
            RecordInfo& info = header_.info;
            info.metadata = metadata;
            if (!spool_) {
                info.payload_bytes = gathered_;
                return;
            }

            write_chunk(chunk_.first(gathered_));
            parts_->writing.require_possible(info, spool_->layout());

            // The lifetime counts from the origin, which the chunks' checksums fixed when the stream opened.
            // Extend it by the time taken, so that it starts now.
            if (const Due taken = parts_->context.time.steady() - opened_; info.expires_in) {
                info.expires_in = std::min(*info.expires_in, Due::max() - taken) + taken;
            }
            body_.finish(*out_);
            out_->flush();
            spool_->seal(header_);
        });
        is_finished_ = true;
    }

    void commit() override {
        if (!is_finished_) {
            finish(std::string{header_.info.metadata});
        }
        guarded([&] { spool_ ? commit_spool() : commit_gathered(); });
        failure_ = Error{ErrorCode::invalid_argument, "the stream has been committed"};
    }

private:
    /// After a failure, what the file holds is not known.
    template <class Step>
    void guarded(const Step& step) {
        attempt(failure_, step);
        parts_->sweeper.explain(failure_);
        rethrow(failure_);
    }

    void write_chunk(ConstBytes chunk) {
        const std::uint64_t length = header_.info.payload_bytes + chunk.size();
        const std::uint64_t most_stored =
            plain_body_bytes(length, is_encrypted(header_.info)) - plain_body_bytes(header_.info);
        if (!spool_ || header_.body_bytes + most_stored > spool_->capacity()) {
            const std::uint64_t needed = header_.body_bytes + most_stored;
            reserve(needed, needed + needed / growth_divisor);
        }
        body_.add(chunk, *out_);
        header_.info.payload_bytes = length;
    }

    /// Takes `wanted` bytes if they could be had where `needed` can.
    void reserve(std::uint64_t needed, std::uint64_t wanted) {
        const auto lock = parts_->writing.begin_change();
        RecordInfo info = header_.info;
        const auto choose = [&](std::uint64_t bytes) {
            info.payload_bytes = bytes;
            return parts_->layouts.choose(layout_, info) == Layout::blocked ? Layout::blocked
                                                                            : Layout::distinct;
        };

        const Layout layout = choose(needed);
        parts_->writing.require_possible(info, layout);
        const bool is_modest = layout == Layout::blocked
                                   ? choose(wanted) == Layout::blocked
                                   : wanted <= parts_->sweeper.quota_beside_blocks() / 2;
        const std::uint64_t capacity =
            plain_body_bytes(is_modest ? wanted : needed, is_encrypted(header_.info));
        if (spool_ && spool_->grow(capacity)) {
            return;
        }
        move_to(parts_->layouts.within_file_limit(
            [&] { return open_spool(*parts_, header_.info, folder_, layout, capacity); }));
    }

    void move_to(std::unique_ptr<Spool> spool) {
        if (out_) {
            out_->flush();
        }
        out_.emplace(spool->file(), spool->body_position(), out_buffer_);
        if (spool_) {
            out_->append_from(spool_->file(), spool_->body_position(), header_.body_bytes);

            // The table page that is yet to be filled in must not be split between the file and the buffer.
            out_->flush();
        }
        spool_ = std::move(spool);
    }

    void commit_gathered() {
        WriteRequest request{header_.info, {chunk_.data(), gathered_}, layout_};
        parts_->writing.write({&request, 1});
        rethrow(request.error);
    }

    void commit_spool() {
        const auto lock = parts_->writing.begin_change();
        Change change{.id = &header_.info.id, .folder = &folder_, .layout = spool_->layout()};
        parts_->layouts.write_with(change, [&] { spool_->publish(header_); });
        rethrow(change.error);
        parts_->writing.conclude(change, header_.info);
        spool_.reset();
        parts_->sweeper.free_replaced();
    }

    std::shared_ptr<Parts> parts_;
    Layout layout_;
    Folder folder_;
    RecordHeader header_;  // Its `payload_bytes` is what has gone to the spool.
    BodyWriter body_;
    Bytes chunk_;
    Bytes out_buffer_;
    Due opened_;
    std::size_t gathered_ = 0;
    std::unique_ptr<Spool> spool_;
    std::optional<Appender> out_;
    bool is_finished_ = false;
    std::optional<Error> failure_;
};

}  // namespace

std::unique_ptr<RecordWriter> open_stream(std::shared_ptr<Parts> parts, RecordInfo info, Layout layout,
                                          Bytes scratch) {
    if (scratch.size() < stream_scratch_bytes) {
        throw Error{ErrorCode::invalid_argument, "a stream's scratch space is too short"};
    }
    if (parts->context.read_only) {
        static_cast<void>(parts->writing.begin_change());
    }
    auto writer = std::make_unique<StreamRecordWriter>(std::move(parts), std::move(info), layout, scratch);
    writer->reserve_expected();
    return writer;
}

}  // namespace datacache::disk
