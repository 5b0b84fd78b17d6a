#include "remote/src/read_through/dicomweb/frame_fetch.hpp"

#include "dicom/internal/tiles.hpp"
#include "dicom/internal/transfer_syntax.hpp"
#include "remote/src/read_through/dicomweb/json_replies.hpp"
#include "remote/src/read_through/dicomweb/media_types.hpp"
#include "remote/src/read_through/text.hpp"

namespace datacache::remote {
namespace {

// One media range each: Orthanc takes no more. With "transfer-syntax=*" a server should convert at most the
// byte order, so that the instance's metadata describes what arrives.
constexpr std::string_view accept_frame =
    R"(multipart/related; type="application/octet-stream"; transfer-syntax=*)";
constexpr std::string_view accept_file = R"(multipart/related; type="application/dicom"; transfer-syntax=*)";
constexpr std::string_view accept_bulk = R"(multipart/related; type="application/octet-stream")";

/// What a cached frame is. Those of release 0.1 have no content type.
constexpr std::string_view frame_content_type = "application/x-dicom-frame";

/// Enough of a reply to hold the part's headers and the file's transfer syntax.
constexpr std::size_t file_start_bytes = 4096;

/// A server of static files says so with 204.
bool says_absent(const HttpResponse& response) {
    return response.is_absent() || response.status == 204;
}

/// How servers say that they cannot give this in that form.
bool is_refusal(const HttpResponse& response) {
    const int status = response.status;
    return status == 400 || status == 406 || status == 415 || status == 500 || status == 501;
}

/// Whether asking again would be no use. A 500 may pass.
bool is_never_given(const HttpResponse& response) {
    const int status = response.status;
    return says_absent(response) || status == 403 || status == 405 || (is_refusal(response) && status != 500);
}

HttpRequest request_for(const FrameRequest& request, const Url& url, std::string_view accept) {
    return {.url = url, .headers = {{"Accept", std::string{accept}}}, .stop = request.stop};
}

struct Reply {
    HttpResponse response;
    std::optional<Part> part;
};

Reply get_part(const FrameRequest& request, DataCache& cache, const Url& url, std::string_view accept) {
    std::optional<PartReader> reader;
    HttpResponse response = request.client.send(
        request_for(request, url, accept),
        {.begin = [&](const HttpResponse& head) { reader.emplace(cache, head, request.max_bytes); },
         .write = [&](std::span<const std::byte> bytes) { reader->write(bytes); }});
    const bool has_part = reader && !says_absent(response);
    return {std::move(response), has_part ? std::optional{reader->finish()} : std::nullopt};
}

/// A server behind a proxy often does not know the name by which it is reached.
Url bulk_url(const FrameRequest& request, const std::string& uri) {
    const std::size_t studies = uri.rfind("/studies/");
    return studies == std::string::npos ? request.frame.entity(request.root).below("").resolve(uri)
                                        : Resource::parse(request.root, uri.substr(studies)).url;
}

class FrameFetch {
public:
    FrameFetch(const FrameRequest& request, Download& download)
        : request_{request}, instance_{request.instance}, download_{download}, cache_{download.cache()} {}

    Answer run() {
        if (request_.frame.frame > instance_.attributes.description.frames) {
            return Answer::absent;
        }
        if (instance_.attributes.omits_palette) {
            return from_file("the metadata leaves out its palette");
        }
        if (!needs_whole_file()) {
            if (const std::optional<Answer> answer = from_frames()) {
                return *answer;
            }
        }
        return from_file(server_has_frame_ ? "the frame cannot be used as it was sent" : "");
    }

private:
    [[nodiscard]] bool needs_whole_file() {
        // Servers disagree on how to cut out a frame of single bits that ends inside a byte.
        const dicom::ImageAttributes& image = instance_.attributes.description.image;
        const std::lock_guard lock{instance_.mutex};
        if (instance_.file ||
            (image.bits_allocated == 1 && std::uint64_t{image.rows} * image.columns % 8 != 0)) {
            return true;
        }

        // Without its table a frame is still of use, so a file that may not fit is not worth the risk.
        const std::uint64_t pixel_bytes =
            instance_.attributes.description.frames * dicom::geometry_of(image).bytes();
        return instance_.attributes.omits_table && pixel_bytes <= cache_.options().memory_limit / 4 &&
               !stored_form().transfer_syntax.empty();
    }

    /// Asks for the frame as it is stored: by its own media type, if the server decompresses it otherwise.
    Reply get_frame() {
        std::unique_lock lock{instance_.mutex};
        std::string syntax = instance_.decompressed_from;
        lock.unlock();

        if (syntax.empty()) {
            Reply reply = get_part(request_, cache_, request_.frame.url, accept_frame);
            syntax = reply.part ? decompressed_from(*reply.part) : "";
            if (syntax.empty()) {
                return reply;
            }
        }
        server_has_frame_ = true;
        was_decompressed_ = true;
        return get_part(request_, cache_, request_.frame.url, accept_compressed(syntax));
    }

    /// Nothing if the server refuses, or sends what cannot be trusted.
    std::optional<Answer> from_frames() {
        Reply reply = get_frame();
        if (!reply.part) {
            return is_refusal(reply.response) ? std::nullopt : std::optional{absent_or_throw(reply.response)};
        }

        server_has_frame_ = true;
        if (may_be_scrambled(*reply.part) ||
            (was_decompressed_ && !is_compressed(transfer_syntax_of(reply.part->media_type)))) {
            return std::nullopt;
        }

        const dicom::Description* description = &instance_.attributes.description;
        if (instance_.attributes.linked) {
            const LinkedDescription& linked = instance_.follow_links(bulk_reader(request_, cache_));
            if (linked.palette_is_refused) {
                return std::nullopt;
            }
            description = &linked.description;
        }
        const dicom::ImageAttributes image = description->image_of(request_.frame.frame - 1);
        if (dicom::may_be_edge_tile(image, description->frames, transfer_syntax_of(reply.part->media_type),
                                    reply.part->bytes.span())) {
            return std::nullopt;
        }

        send(describe_reply(reply.response, cache_), [&] {
            const dicom::FrameGeometry stated = dicom::geometry_of(image);
            AnyLoaded frame{cache_.alloc_any(stated.element, stated.elements())};
            frame.options.metadata =
                dicom::to_metadata(dicom::decode_frame(image, transfer_syntax_of(reply.part->media_type),
                                                       reply.part->bytes.span(), frame.owned.bytes()));
            return frame;
        });
        return Answer::sent;
    }

    /// Servers make big-endian pixels little-endian in words of 16 bits, which scrambles wider integers.
    /// Only the file shows whether that has happened.
    bool may_be_scrambled(const Part& frame) {
        const dicom::ImageAttributes& image = instance_.attributes.description.image;
        if (image.bits_allocated <= 16 || image.is_float ||
            transfer_syntax_of(frame.media_type) != dicom::explicit_little_endian_uid) {
            return false;
        }

        const std::lock_guard lock{instance_.mutex};
        const StoredForm& stored = stored_form();
        return stored.is_given &&
               (stored.transfer_syntax.empty() || stored.transfer_syntax == dicom::explicit_big_endian_uid);
    }

    /// Decompressing can change the colour space and the order of the samples, while the metadata describes
    /// the stored form. Returns the stored transfer syntax if that may have happened, and otherwise nothing.
    std::string decompressed_from(const Part& frame) {
        const dicom::ImageAttributes& image = instance_.attributes.description.image;
        if (image.samples_per_pixel != 3 || is_compressed(transfer_syntax_of(frame.media_type))) {
            return {};
        }

        const std::lock_guard lock{instance_.mutex};
        const std::string& stored = stored_form().transfer_syntax;
        if (stored.empty()) {
            // Uncompressed 4:2:2 has two thirds of these bytes.
            const bool was_jpeg = image.photometric_interpretation.ends_with("_422") &&
                                  frame.bytes.size() >= dicom::geometry_of(image).bytes();
            instance_.decompressed_from = was_jpeg ? baseline_jpeg_uid : "";
        } else if (is_compressed(stored)) {
            // A coding that only the server can decode is left to it, if that leaves the description true.
            const bool is_left = media_type_of(stored).empty() && image.photometric_interpretation == "RGB" &&
                                 !image.is_planar;
            instance_.decompressed_from = is_left ? "" : stored;
        }
        return instance_.decompressed_from;
    }

    /// Call it with the instance's lock held.
    const StoredForm& stored_form() {
        if (!instance_.stored_form) {
            const std::optional<std::string> start = get_file_start();
            instance_.stored_form = {start.has_value(), transfer_syntax_in(start.value_or(""))};
        }
        return *instance_.stored_form;
    }

    /// Nothing if the server gives out only frames. The rest of the file is not downloaded.
    std::optional<std::string> get_file_start() {
        struct Enough : std::exception {};

        std::string start;
        const auto keep = [&start](std::span<const std::byte> bytes) {
            start += text_of(bytes);
            if (start.size() >= file_start_bytes) {
                throw Enough{};
            }
        };
        try {
            const HttpResponse response = request_.client.send(
                request_for(request_, request_.frame.entity(request_.root), accept_file), {.write = keep});
            if (is_never_given(response)) {
                return std::nullopt;
            }
            if (!response.is_success()) {
                throw response.failure();
            }
        } catch (const Enough&) {
            // Throwing is the way to end a transfer.
        }
        return start;
    }

    /// `why` is set if the frame may exist though its file is not found.
    Answer from_file(const std::string& why) {
        const Url url = request_.frame.entity(request_.root);
        Description description{.no_store = cache_.options().read_only, .origin = url.name()};

        std::unique_lock lock{instance_.mutex};
        AnyRef file = instance_.file ? cache_.get_any_if_resident(*instance_.file) : AnyRef{};
        if (!file) {
            Reply reply = get_part(request_, cache_, url, accept_file);
            if (!reply.part && !why.empty() && says_absent(reply.response)) {
                throw Error{ErrorCode::remote_error,
                            request_.frame.url.name() + ": " + why +
                                ", and the server does not give out the whole instance"};
            }
            if (!reply.part) {
                return absent_or_throw(reply.response);
            }

            // It stays in memory, for as long as the budget allows, if other frames will want it.
            const bool no_store = reply.response.describe().no_store;
            description.no_store = description.no_store || no_store;
            instance_.file = cache_.create_id();
            file = cache_.add(*instance_.file, std::move(reply.part->bytes));
            if (instance_.attributes.description.frames == 1 || no_store) {
                cache_.remove(*instance_.file);
            }
        }
        lock.unlock();

        send(std::move(description),
             [&] { return dicom::File::from_bytes(file.bytes()).load(cache_, request_.frame.frame - 1); });
        return Answer::sent;
    }

    static Answer absent_or_throw(const HttpResponse& response) {
        if (!says_absent(response)) {
            throw response.failure();
        }
        return Answer::absent;
    }

    /// The decoders' errors leave it to their caller to name the frame.
    void send(Description description, const std::function<AnyLoaded()>& decode) {
        AnyLoaded frame;
        try {
            frame = decode();
        } catch (const Error& error) {
            throw Error{error.code(), request_.frame.url.name() + ": " + error.what()};
        }
        description.content_type = frame_content_type;
        description.metadata = std::move(frame.options.metadata);
        download_.begin(std::move(description), frame.owned.bytes().size());
        download_.assign(std::move(frame.owned));
    }

    const FrameRequest& request_;
    const Instance& instance_;
    Download& download_;
    DataCache& cache_;
    bool server_has_frame_ = false;
    bool was_decompressed_ = false;
};

}  // namespace

BulkReader bulk_reader(const FrameRequest& request, DataCache& cache) {
    return [request, &cache](const std::string& uri) -> std::optional<std::string> {
        const Reply reply = get_part(request, cache, bulk_url(request, uri), accept_bulk);
        if (reply.part) {
            return std::string{text_of(reply.part->bytes.span())};
        }
        // A passing failure must not leave frames in the cache that lack their table for good.
        if (!is_never_given(reply.response) && !is_refusal(reply.response)) {
            throw reply.response.failure();
        }
        return std::nullopt;
    };
}

bool has_frame(HttpClient& client, const Url& url, const std::stop_token& stop) {
    return !says_absent(
        client.send({.url = url, .headers = {{"Accept", std::string{accept_frame}}}, .stop = stop}));
}

Answer fetch_frame(const FrameRequest& request, Download& download) {
    return FrameFetch{request, download}.run();
}

}  // namespace datacache::remote
