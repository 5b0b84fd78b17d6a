#include "remote/src/read_through/dicomweb/frame_fetch.hpp"

#include "dicom/internal/tiles.hpp"
#include "dicom/internal/transfer_syntax.hpp"
#include "remote/src/read_through/dicomweb/multipart.hpp"
#include "remote/src/read_through/text.hpp"

namespace datacache::remote {
namespace {

// One media range each: Orthanc takes no more. With "transfer-syntax=*" the server converts at most the byte
// order, so the instance's metadata describes what arrives.
constexpr std::string_view accept_frame =
    R"(multipart/related; type="application/octet-stream"; transfer-syntax=*)";
constexpr std::string_view accept_file = R"(multipart/related; type="application/dicom"; transfer-syntax=*)";
constexpr std::string_view accept_bulk = R"(multipart/related; type="application/octet-stream")";

/// Every standard transfer syntax starts with this one.
constexpr std::string_view any_syntax_uid = dicom::implicit_little_endian_uid;

/// Enough of a reply to hold the part's headers and the file's transfer syntax.
constexpr std::size_t file_start_bytes = 4096;

/// For a part that does not name its transfer syntax: one of the family that its type stands for.
constexpr std::array<std::pair<std::string_view, std::string_view>, 9> syntax_of_type{{
    {"application/octet-stream", dicom::explicit_little_endian_uid},
    {"image/jpeg", "1.2.840.10008.1.2.4.70"},
    {"image/jls", "1.2.840.10008.1.2.4.80"},
    {"image/x-jls", "1.2.840.10008.1.2.4.80"},
    {"image/jp2", "1.2.840.10008.1.2.4.90"},
    {"image/jpx", "1.2.840.10008.1.2.4.92"},
    {"image/jphc", "1.2.840.10008.1.2.4.201"},
    {"image/dicom-rle", "1.2.840.10008.1.2.5"},
    {"image/x-dicom-rle", "1.2.840.10008.1.2.5"},
}};

std::string transfer_syntax_of(const MediaType& media) {
    if (const std::string named = media.parameter("transfer-syntax"); !named.empty() && named != "*") {
        return percent_encode(named);
    }
    for (const auto& [type, syntax] : syntax_of_type) {
        if (type == media.type) {
            return std::string{syntax};
        }
    }
    throw Error{ErrorCode::unsupported, "the server sent " + percent_encode(media.type) + ", not a frame"};
}

/// How servers say that they cannot give this in that form.
bool is_refusal(const HttpResponse& response) {
    const int status = response.status;
    return status == 400 || status == 406 || status == 415 || status == 500 || status == 501;
}

/// Whether asking again would be no use. A 500 may pass.
bool is_never_given(const HttpResponse& response) {
    const int status = response.status;
    return response.is_absent() || status == 403 || status == 405 || (is_refusal(response) && status != 500);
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
    return {std::move(response), reader ? std::optional{reader->finish()} : std::nullopt};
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
        if (!needs_whole_file()) {
            if (const std::optional<Answer> answer = from_frames()) {
                return *answer;
            }
        }
        return from_file();
    }

private:
    [[nodiscard]] bool needs_whole_file() const {
        // Servers disagree on how to cut out a frame of single bits that ends inside a byte.
        const dicom::ImageAttributes& image = instance_.attributes.description.image;
        const std::lock_guard lock{instance_.mutex};
        return instance_.file ||
               (image.bits_allocated == 1 && std::uint64_t{image.rows} * image.columns % 8 != 0);
    }

    /// Nothing if the server refuses.
    std::optional<Answer> from_frames() {
        Reply reply = get_part(request_, cache_, request_.frame.url, accept_frame);
        if (!reply.part) {
            return is_refusal(reply.response) ? std::nullopt : std::optional{absent_or_throw(reply.response)};
        }

        if (may_be_scrambled(*reply.part)) {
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

        send(reply.response.describe(), [&] {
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
        if (!instance_.may_be_big_endian.has_value()) {
            const std::optional<std::string> start = get_file_start();
            instance_.may_be_big_endian =
                start && (start->find(any_syntax_uid) == std::string::npos ||
                          start->find(dicom::explicit_big_endian_uid) != std::string::npos);
        }
        return *instance_.may_be_big_endian;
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

    Answer from_file() {
        const Url url = request_.frame.entity(request_.root);
        Description description{.origin = url.name()};

        std::unique_lock lock{instance_.mutex};
        AnyRef file = instance_.file ? cache_.get_any_if_resident(*instance_.file) : AnyRef{};
        if (!file) {
            Reply reply = get_part(request_, cache_, url, accept_file);
            if (!reply.part) {
                return absent_or_throw(reply.response);
            }

            // It stays in memory, for as long as the budget allows, if other frames will want it.
            description.no_store = reply.response.describe().no_store;
            instance_.file = cache_.create_id();
            file = cache_.add(*instance_.file, std::move(reply.part->bytes));
            if (instance_.attributes.description.frames == 1 || description.no_store) {
                cache_.remove(*instance_.file);
            }
        }
        lock.unlock();

        send(std::move(description),
             [&] { return dicom::File::from_bytes(file.bytes()).load(cache_, request_.frame.frame - 1); });
        return Answer::sent;
    }

    static Answer absent_or_throw(const HttpResponse& response) {
        if (!response.is_absent()) {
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
        description.content_type.clear();
        description.metadata = std::move(frame.options.metadata);
        download_.begin(std::move(description), frame.owned.bytes().size());
        download_.assign(std::move(frame.owned));
    }

    const FrameRequest& request_;
    const Instance& instance_;
    Download& download_;
    DataCache& cache_;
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

Answer fetch_frame(const FrameRequest& request, Download& download) {
    return FrameFetch{request, download}.run();
}

}  // namespace datacache::remote
