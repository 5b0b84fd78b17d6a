#include <algorithm>
#include <mutex>
#include <utility>

#include <datacache/dicom.hpp>

#include "dicom/internal/revision.hpp"
#include "dicom/src/codecs.hpp"
#include "dicom/src/file_opener.hpp"
#include "dicom/src/file_record.hpp"
#include "dicom/src/fragments.hpp"
#include "dicom/src/inflate.hpp"
#include "dicom/src/native.hpp"

namespace datacache::dicom {

/// The position in the deflated file that was read last.
struct InflaterSlot {
    std::mutex mutex;
    std::string content_hash;
    std::unique_ptr<Inflater> inflater;
};

// A nested type would otherwise be exported with its class.
struct [[gnu::visibility("hidden")]] File::State {
    State(FileRecord known, std::shared_ptr<InflaterSlot> slot)
        : record{std::move(known)},
          geometry{description().frames > 0 ? frame_geometry(0) : FrameGeometry{}},
          inflater{std::move(slot)} {}

    const Description& description() const noexcept { return record.header.description; }

    /// The first frame's codestream is taken to speak for all.
    FrameGeometry frame_geometry(std::size_t frame) const {
        return overrule(geometry_of(description().image_of(frame)), record.header.first_codestream);
    }

    /// Whether release 0.1 may have cached a frame with the wrong metadata.
    bool needs_revision() const noexcept;
    Correction correction(std::size_t frame) const;

    /// Calls `action` with the file's bytes, and makes sure that they are those that were opened.
    template <class Action>
    auto with_source(const Action& action) const;

    void require_frame(std::size_t frame) const;
    void require_same_content(FileSource& file) const;
    FrameGeometry decode(Source& source, std::size_t frame, std::span<std::byte> out) const;
    FrameGeometry decode_pixels(Source& source, std::size_t frame, std::span<std::byte> out) const;

    FileRecord record;
    FrameGeometry geometry;
    std::shared_ptr<InflaterSlot> inflater;

    std::span<const std::byte> bytes;  // If there is no path.
    std::filesystem::path path;
    std::filesystem::path absolute_path;

    mutable std::mutex mutex;
    mutable std::optional<FileStamp> trusted_stamp;  // A file that has it has the recorded content.
};

namespace {

/// Each takes a look at the disk while its file is being opened.
constexpr std::size_t max_revised_frames = 65536;

[[noreturn]] void throw_file_changed() {
    throw Error{ErrorCode::version_conflict, "the file changed while it was in use"};
}

/// The hash is computed unless it is known.
FileRecord read_record(Source& source, std::string hash = {}) {
    Header header = read_header(source);
    if (hash.empty() && header.description.frames > 0) {
        hash = content_hash(source);
    }
    return {std::move(hash), std::move(header)};
}

}  // namespace

template <class Action>
auto File::State::with_source(const Action& action) const {
    if (path.empty()) {
        BufferSource source{bytes};
        return action(source);
    }

    FileSource file{absolute_path};
    require_same_content(file);
    auto result = action(file);
    if (file.has_changed()) {
        throw_file_changed();
    }
    return result;
}

bool File::State::needs_revision() const noexcept {
    return description().needs_revision || record.header.first_codestream.has_value();
}

Correction File::State::correction(std::size_t frame) const {
    return [this, frame](const FrameGeometry& cached) {
        FrameGeometry expected = frame_geometry(frame);
        const Header& header = record.header;
        if (header.frame_offsets.empty() ||
            (cached.photometric == expected.photometric && cached.bits_stored == expected.bits_stored)) {
            return expected;
        }

        // The cached frame may be right after all, if its codestream is not like the first.
        try {
            return overrule(geometry_of(description().image_of(frame)), with_source([&](Source& source) {
                                return inspect_stored_frame(source, coding_of(header.transfer_syntax),
                                                            header.frame_offsets.at(frame),
                                                            header.frame_offsets.at(frame + 1));
                            }));
        } catch (const Error&) {
            return expected;  // A hit does not need its file.
        }
    };
}

void File::State::require_frame(std::size_t frame) const {
    if (frame >= description().frames) {
        throw Error{ErrorCode::invalid_argument, "there is no frame " + std::to_string(frame) + " among " +
                                                     std::to_string(description().frames)};
    }
}

/// Another file's pixels must never be stored under this one's hash.
void File::State::require_same_content(FileSource& file) const {
    // A file with no image has no hash, and nothing of it is stored.
    const std::lock_guard lock{mutex};
    if (trusted_stamp == file.stamp_when_opened() || record.content_hash.empty()) {
        return;
    }

    const bool settled = file.stamp_when_opened().is_settled();
    if (content_hash(file) != record.content_hash) {
        throw_file_changed();
    }
    if (settled) {
        trusted_stamp = file.stamp_when_opened();
    }
}

FrameGeometry File::State::decode(Source& source, std::size_t frame, std::span<std::byte> out) const {
    const Header& header = record.header;
    if (header.deflated_from == 0) {
        return decode_pixels(source, frame, out);
    }

    // The inflater is out of its slot while it works, so that threads do not wait and a failure discards it.
    std::unique_ptr<Inflater> borrowed;
    if (const std::lock_guard lock{inflater->mutex}; inflater->content_hash == record.content_hash) {
        borrowed = std::move(inflater->inflater);
    }
    if (!borrowed) {
        borrowed = std::make_unique<Inflater>(header.deflated_from);
    }
    InflatedSource inflated{source, *borrowed};
    FrameGeometry decoded = decode_pixels(inflated, frame, out);

    const std::lock_guard lock{inflater->mutex};
    inflater->content_hash = record.content_hash;
    inflater->inflater = std::move(borrowed);
    return decoded;
}

FrameGeometry File::State::decode_pixels(Source& source, std::size_t frame, std::span<std::byte> out) const {
    const Header& header = record.header;
    const ImageAttributes image = description().image_of(frame);
    if (!header.frame_offsets.empty()) {
        const std::vector<std::byte> encoded =
            read_fragments(source, header.frame_offsets[frame], header.frame_offsets[frame + 1]);
        return decode_frame(image, header.transfer_syntax, encoded, out);
    }

    const bool big_endian = coding_of(header.transfer_syntax) == Coding::big_endian;
    read_native_frame(source, {header.pixel_offset, big_endian, header.swapped_bytes}, image, frame, out);
    return geometry_of(image);
}

FileOpener::FileOpener(DataCache* cache, std::stop_token stop)
    : cache_{cache}, stop_{std::move(stop)}, inflater_{std::make_shared<InflaterSlot>()} {}

File FileOpener::open(const std::filesystem::path& path) const {
    FileStamp stamp = FileStamp::of(path);
    std::error_code error;
    std::filesystem::path absolute_path = std::filesystem::absolute(path, error);
    if (error) {
        throw Error{ErrorCode::io_error, error.message()};
    }

    bool settled = true;
    Recalled recalled = cache_ != nullptr ? recall(*cache_, absolute_path, stamp) : Recalled{};
    FileRecord record;
    const bool is_new = !recalled.header;
    if (!is_new) {
        record = {std::move(recalled.content_hash), std::move(*recalled.header)};
    } else {
        FileSource file{path, stop_};
        const bool is_same_file = std::exchange(stamp, file.stamp_when_opened()) == file.stamp_when_opened();
        settled = stamp.is_settled();
        record = read_record(file, is_same_file ? recalled.content_hash : std::string{});
        if (file.has_changed()) {
            throw_file_changed();
        }
    }

    auto state = std::make_shared<File::State>(std::move(record), inflater_);
    state->path = path;
    state->absolute_path = std::move(absolute_path);
    if (settled) {
        state->trusted_stamp = stamp;
    }
    File file{state};

    if (cache_ != nullptr && is_new) {
        // This is for those who will ask the cache for a frame by its id, and so go round File::get.
        const std::size_t revised = state->needs_revision() ? std::min(file.frames(), max_revised_frames) : 0;
        for (std::size_t frame = 0; frame < revised; ++frame) {
            throw_if_stopped(stop_);
            const CacheId id = file.frame_id(frame);
            if (const std::string& group = state->record.header.former_group; !group.empty()) {
                move_cached(*cache_, {group, id.item()}, id);
            }
            revise_cached(*cache_, id, state->correction(frame));
        }
        if (settled) {
            remember(*cache_, state->absolute_path, stamp, state->record);
        }
    }
    return file;
}

File FileOpener::open(std::span<const std::byte> bytes) const {
    BufferSource source{bytes};
    auto state = std::make_shared<File::State>(read_record(source), inflater_);
    state->bytes = bytes;
    return File{std::move(state)};
}

const Description& FileOpener::description_of(const File& file) noexcept {
    return file.state_->description();
}

File File::open(const std::filesystem::path& path) {
    return FileOpener{nullptr}.open(path);
}

File File::open(const std::filesystem::path& path, DataCache& cache) {
    return FileOpener{&cache}.open(path);
}

File File::from_bytes(std::span<const std::byte> bytes) {
    return FileOpener{nullptr}.open(bytes);
}

std::size_t File::frames() const noexcept {
    return static_cast<std::size_t>(state_->description().frames);
}

const FrameGeometry& File::geometry() const noexcept {
    return state_->geometry;
}

FrameGeometry File::frame_geometry(std::size_t frame) const {
    state_->require_frame(frame);
    return state_->frame_geometry(frame);
}

FrameInfo File::info(std::size_t frame) const {
    state_->require_frame(frame);
    return state_->description().info(frame);
}

std::optional<Attribute> File::attribute(Tag tag, std::size_t frame) const {
    if (frame > 0) {
        state_->require_frame(frame);
    }
    return state_->with_source([&](Source& source) { return read_attribute(source, tag, frame); });
}

const std::filesystem::path& File::path() const noexcept {
    return state_->path;
}

const std::string& File::study_uid() const noexcept {
    return state_->description().instance.study_uid;
}

const std::string& File::series_uid() const noexcept {
    return state_->description().instance.series_uid;
}

const std::string& File::transfer_syntax() const noexcept {
    return state_->record.header.transfer_syntax;
}

CacheId File::frame_id(std::size_t frame) const {
    state_->require_frame(frame);
    return {group_of_study(study_uid()), state_->record.content_hash + '-' + std::to_string(frame)};
}

AnyRef File::get(DataCache& cache, std::size_t frame) const {
    return revise(cache, frame, cache.get_or_load_any(frame_id(frame), [&] { return load(cache, frame); }));
}

AnyRef File::revise(DataCache& cache, std::size_t frame, AnyRef item) const {
    state_->require_frame(frame);
    if (!state_->needs_revision()) {
        return item;
    }
    return revise_frame(cache, frame_id(frame), std::move(item), state_->correction(frame));
}

AnyLoaded File::load(DataCache& cache, std::size_t frame) const {
    state_->require_frame(frame);
    AnyLoaded loaded{cache.alloc_any(geometry().element, geometry().elements())};
    loaded.options.metadata = to_metadata(decode(frame, loaded.owned.bytes()));
    return loaded;
}

FrameGeometry File::decode(std::size_t frame, std::span<std::byte> out) const {
    state_->require_frame(frame);
    require_frame_bytes(geometry(), out.size());
    return state_->with_source([&](Source& source) { return state_->decode(source, frame, out); });
}

}  // namespace datacache::dicom
