#pragma once

#include <cstdint>
#include <map>
#include <span>
#include <string>
#include <string_view>
#include <vector>

// Writes DICOM byte by byte, so that tests can make files that no toolkit would.

namespace datacache::testing {

namespace syntax {
inline const std::string implicit_little = "1.2.840.10008.1.2";
inline const std::string explicit_little = "1.2.840.10008.1.2.1";
inline const std::string explicit_big = "1.2.840.10008.1.2.2";
inline const std::string deflated = "1.2.840.10008.1.2.1.99";
inline const std::string rle = "1.2.840.10008.1.2.5";
inline const std::string jpeg_baseline = "1.2.840.10008.1.2.4.50";
inline const std::string jpeg_lossless = "1.2.840.10008.1.2.4.70";
inline const std::string jpeg_ls = "1.2.840.10008.1.2.4.80";
inline const std::string jpeg2000 = "1.2.840.10008.1.2.4.90";
}  // namespace syntax

namespace tag {
inline constexpr std::uint32_t study = 0x0020'000D;
inline constexpr std::uint32_t series = 0x0020'000E;
inline constexpr std::uint32_t series_number = 0x0020'0011;
inline constexpr std::uint32_t instance_number = 0x0020'0013;
inline constexpr std::uint32_t position = 0x0020'0032;
inline constexpr std::uint32_t orientation = 0x0020'0037;
inline constexpr std::uint32_t samples = 0x0028'0002;
inline constexpr std::uint32_t photometric = 0x0028'0004;
inline constexpr std::uint32_t planar = 0x0028'0006;
inline constexpr std::uint32_t frames = 0x0028'0008;
inline constexpr std::uint32_t rows = 0x0028'0010;
inline constexpr std::uint32_t columns = 0x0028'0011;
inline constexpr std::uint32_t bits_allocated = 0x0028'0100;
inline constexpr std::uint32_t bits_stored = 0x0028'0101;
inline constexpr std::uint32_t is_signed = 0x0028'0103;
inline constexpr std::uint32_t shared_groups = 0x5200'9229;
inline constexpr std::uint32_t per_frame_groups = 0x5200'9230;
inline constexpr std::uint32_t pixels = 0x7FE0'0010;
}  // namespace tag

class DicomBuilder {
public:
    /// A file with no image.
    explicit DicomBuilder(std::string transfer_syntax = syntax::explicit_little);

    /// A data set with no attributes at all, for a sequence.
    [[nodiscard]] static DicomBuilder item(std::string transfer_syntax = syntax::explicit_little);

    /// A grey image, with no pixel data yet.
    DicomBuilder& image(std::uint16_t columns, std::uint16_t rows, std::uint16_t bits);
    DicomBuilder& colour(const std::string& photometric);

    /// `value` is written as it is, but for padding.
    DicomBuilder& set(std::uint32_t tag, const std::string& vr, std::string value);
    DicomBuilder& word(std::uint32_t tag, std::uint16_t value);
    DicomBuilder& frames(int count) { return set(tag::frames, "IS", std::to_string(count)); }
    DicomBuilder& pixels(std::string bytes) { return set(tag::pixels, "OB", std::move(bytes)); }

    /// An element of undefined length: a sequence of data sets, or a table and then fragments.
    DicomBuilder& items(std::uint32_t tag, const std::string& vr, const std::vector<std::string>& values);

    /// A sequence of one item, as each functional group is.
    DicomBuilder& group(std::uint32_t tag, const DicomBuilder& item) {
        return items(tag, "SQ", {item.data_set()});
    }

    /// Bytes that go where an element with this tag would.
    DicomBuilder& raw(std::uint32_t tag, std::string bytes);

    [[nodiscard]] std::string data_set() const;
    [[nodiscard]] std::string meta_header() const;
    [[nodiscard]] std::string file() const;

private:
    [[nodiscard]] std::string number(std::uint32_t value, std::size_t width) const;
    [[nodiscard]] std::string start(std::uint32_t tag, const std::string& vr, std::uint32_t length) const;

    std::string syntax_;
    std::map<std::uint32_t, std::string> elements_;
};

template <class T>
[[nodiscard]] std::string bytes_of(const std::vector<T>& values) {
    return {reinterpret_cast<const char*>(values.data()), values.size() * sizeof(T)};
}

[[nodiscard]] inline std::string text_of(std::span<const std::byte> bytes) {
    return {reinterpret_cast<const char*>(bytes.data()), bytes.size()};
}

/// The same for the same seed.
[[nodiscard]] std::string noise(std::size_t bytes, std::uint32_t seed);
[[nodiscard]] std::string deflate_bytes(std::string_view bytes);
[[nodiscard]] std::uint32_t crc_of(std::string_view bytes);

}  // namespace datacache::testing
