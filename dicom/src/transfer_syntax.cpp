#include "dicom/internal/transfer_syntax.hpp"

#include <array>
#include <charconv>
#include <optional>
#include <string>
#include <utility>

#include <datacache/error.hpp>

namespace datacache::dicom {
namespace {

constexpr std::array<std::pair<std::string_view, Coding>, 8> single_syntaxes{{
    {implicit_little_endian_uid, Coding::little_endian},
    {explicit_little_endian_uid, Coding::little_endian},
    {deflated_uid, Coding::little_endian},              // The data set is deflated as a whole.
    {"1.2.840.10008.1.2.1.98", Coding::little_endian},  // Encapsulated, but not compressed.
    {explicit_big_endian_uid, Coding::big_endian},
    {"1.2.840.113619.5.2", Coding::big_endian},  // GE's: only the pixels are big-endian.
    {"1.2.840.10008.1.2.5", Coding::rle},
    {"1.2.840.10008.1.2.8.1", Coding::deflated},
}};

/// A run of the numbers that follow `family_prefix`.
struct SyntaxFamily {
    int first;
    int last;
    std::string_view name;
    std::optional<Coding> coding;
};

constexpr std::string_view family_prefix = "1.2.840.10008.1.2.4.";
constexpr std::array<SyntaxFamily, 10> syntax_families{{
    {50, 70, "JPEG", Coding::jpeg},
    {80, 81, "JPEG-LS", Coding::jpeg},
    {90, 93, "JPEG 2000", Coding::jpeg2000},
    {94, 95, "JPIP", std::nullopt},
    {100, 101, "MPEG-2 video", std::nullopt},
    {102, 106, "H.264 video", std::nullopt},
    {107, 108, "H.265 video", std::nullopt},
    {110, 112, "JPEG XL", std::nullopt},
    {201, 203, "HTJ2K", Coding::jpeg2000},
    {204, 205, "JPIP", std::nullopt},
}};

}  // namespace

Coding coding_of(std::string_view transfer_syntax) {
    for (const auto& [uid, coding] : single_syntaxes) {
        if (uid == transfer_syntax) {
            return coding;
        }
    }

    int number = 0;
    if (transfer_syntax.starts_with(family_prefix)) {
        const std::string_view rest = transfer_syntax.substr(family_prefix.size());
        std::from_chars(rest.data(), rest.data() + rest.size(), number);
    }
    std::string named{transfer_syntax};
    for (const SyntaxFamily& family : syntax_families) {
        if (number < family.first || number > family.last) {
            continue;
        }
        if (family.coding) {
            return *family.coding;
        }
        named.append(" (").append(family.name).append(")");
    }
    throw Error{ErrorCode::unsupported, "the transfer syntax " + named + " is not supported"};
}

}  // namespace datacache::dicom
