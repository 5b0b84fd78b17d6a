#include "remote/src/read_through/dicomweb/media_types.hpp"

#include <array>

#include "dicom/internal/transfer_syntax.hpp"
#include "remote/src/read_through/text.hpp"

namespace datacache::remote {
namespace {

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

/// The first whose UID begins that of a syntax has its media type.
constexpr std::array<std::pair<std::string_view, std::string_view>, 8> type_of_syntax{{
    {"1.2.840.10008.1.2.4.5", "image/jpeg"},
    {"1.2.840.10008.1.2.4.70", "image/jpeg"},
    {"1.2.840.10008.1.2.4.8", "image/jls"},
    {"1.2.840.10008.1.2.4.90", "image/jp2"},
    {"1.2.840.10008.1.2.4.91", "image/jp2"},
    {"1.2.840.10008.1.2.4.9", "image/jpx"},
    {"1.2.840.10008.1.2.4.20", "image/jphc"},
    {"1.2.840.10008.1.2.5", "image/dicom-rle"},
}};

}  // namespace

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

std::string transfer_syntax_in(std::string_view bytes) {
    // TransferSyntaxUID and its VR. Two bytes of length follow.
    constexpr std::string_view element{"\2\0\20\0UI", 6};
    const std::size_t at = bytes.find(element);
    if (at == std::string_view::npos || bytes.size() - at < element.size() + 2) {
        return {};
    }
    const auto length = static_cast<unsigned char>(bytes[at + element.size()]);
    const std::string_view value = bytes.substr(at + element.size() + 2, length);
    return std::string{value.substr(0, value.find_first_not_of("0123456789."))};
}

bool is_compressed(std::string_view transfer_syntax) noexcept {
    return transfer_syntax.starts_with("1.2.840.10008.1.2.4.") || transfer_syntax == "1.2.840.10008.1.2.5";
}

std::string_view media_type_of(std::string_view transfer_syntax) noexcept {
    for (const auto& [start, type] : type_of_syntax) {
        if (transfer_syntax.starts_with(start)) {
            return type;
        }
    }
    return {};
}

std::string accept_compressed(std::string_view transfer_syntax) {
    const std::string_view type = media_type_of(transfer_syntax);
    return "multipart/related; type=\"" + std::string{type.empty() ? "image/*" : type} +
           "\"; transfer-syntax=" + std::string{transfer_syntax};
}

}  // namespace datacache::remote
