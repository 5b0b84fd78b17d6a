#include "tests/dicom/builder.hpp"

#include <zlib.h>

#include <cstring>
#include <random>
#include <stdexcept>

namespace datacache::testing {

DicomBuilder::DicomBuilder(std::string transfer_syntax) : syntax_{std::move(transfer_syntax)} {
    set(0x0008'0016, "UI", "1.2.840.10008.5.1.4.1.1.7");
    set(0x0008'0018, "UI", "1.2.3.4");
    set(tag::study, "UI", "1.2.3");
}

DicomBuilder DicomBuilder::item(std::string transfer_syntax) {
    DicomBuilder empty{std::move(transfer_syntax)};
    empty.elements_.clear();
    return empty;
}

DicomBuilder& DicomBuilder::raw(std::uint32_t tag, std::string bytes) {
    elements_[tag] = std::move(bytes);
    return *this;
}

DicomBuilder& DicomBuilder::image(std::uint16_t columns, std::uint16_t rows, std::uint16_t bits) {
    word(tag::columns, columns)
        .word(tag::rows, rows)
        .word(tag::bits_allocated, bits)
        .word(tag::bits_stored, bits);
    return word(tag::samples, 1).set(tag::photometric, "CS", "MONOCHROME2");
}

DicomBuilder& DicomBuilder::colour(const std::string& photometric) {
    return word(tag::samples, 3).set(tag::photometric, "CS", photometric);
}

DicomBuilder& DicomBuilder::set(std::uint32_t tag, const std::string& vr, std::string value) {
    value.append(value.size() % 2, vr == "UI" || vr[0] == 'O' ? '\0' : ' ');
    elements_[tag] = start(tag, vr, static_cast<std::uint32_t>(value.size())) + value;
    return *this;
}

DicomBuilder& DicomBuilder::word(std::uint32_t tag, std::uint16_t value) {
    return set(tag, "US", number(value, 2));
}

DicomBuilder& DicomBuilder::items(std::uint32_t tag, const std::string& vr,
                                  const std::vector<std::string>& values) {
    std::string& element = elements_[tag] = start(tag, vr, 0xFFFF'FFFF);
    for (const std::string& value : values) {
        if (vr == "OB") {
            element += start(0xFFFE'E000, "", static_cast<std::uint32_t>(value.size() + value.size() % 2));
            element.append(value).append(value.size() % 2, '\0');
        } else {
            element.append(start(0xFFFE'E000, "", 0xFFFF'FFFF))
                .append(value)
                .append(start(0xFFFE'E00D, "", 0));
        }
    }
    element += start(0xFFFE'E0DD, "", 0);
    return *this;
}

std::string DicomBuilder::data_set() const {
    std::string bytes;
    for (const auto& [tag, element] : elements_) {
        bytes += element;
    }
    return syntax_ == syntax::deflated ? deflate_bytes(bytes) : bytes;
}

std::string DicomBuilder::meta_header() const {
    DicomBuilder meta;
    const std::string named = meta.set(0x0002'0010, "UI", syntax_).elements_.at(0x0002'0010);
    return meta.start(0x0002'0000, "UL", 4) + meta.number(static_cast<std::uint32_t>(named.size()), 4) +
           named;
}

std::string DicomBuilder::file() const {
    return std::string(128, '\0') + "DICM" + meta_header() + data_set();
}

std::string DicomBuilder::number(std::uint32_t value, std::size_t width) const {
    std::string bytes(width, '\0');
    for (std::size_t i = 0; i < width; ++i) {
        bytes[syntax_ == syntax::explicit_big ? width - 1 - i : i] = static_cast<char>(value >> (8 * i));
    }
    return bytes;
}

std::string DicomBuilder::start(std::uint32_t tag, const std::string& vr, std::uint32_t length) const {
    const std::string name = number(tag >> 16U, 2) + number(tag, 2);
    if (vr.empty() || syntax_ == syntax::implicit_little) {
        return name + number(length, 4);
    }
    const bool is_long = vr[0] == 'O' || vr == "SQ" || vr == "UN";
    return name + vr + (is_long ? number(0, 2) + number(length, 4) : number(length, 2));
}

std::string noise(std::size_t bytes, std::uint32_t seed) {
    std::mt19937_64 random{seed};
    std::string text(bytes + 8, '\0');
    for (std::size_t i = 0; i < bytes; i += 8) {
        const std::uint64_t bits = random();
        std::memcpy(&text[i], &bits, 8);
    }
    text.resize(bytes);
    return text;
}

std::string deflate_bytes(std::string_view bytes) {
    uLongf size = compressBound(bytes.size());
    std::string wrapped(size, '\0');
    if (compress2(reinterpret_cast<Bytef*>(wrapped.data()), &size,
                  reinterpret_cast<const Bytef*>(bytes.data()), bytes.size(), Z_BEST_SPEED) != Z_OK) {
        throw std::runtime_error{"cannot deflate"};
    }
    return wrapped.substr(2, size - 6);  // Without zlib's header and checksum.
}

std::uint32_t crc_of(std::string_view bytes) {
    return static_cast<std::uint32_t>(crc32_z(0, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size()));
}

}  // namespace datacache::testing
