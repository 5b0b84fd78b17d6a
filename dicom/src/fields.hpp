#pragma once

#include <array>
#include <charconv>
#include <optional>
#include <string>
#include <string_view>
#include <type_traits>

#include <datacache/dicom.hpp>

// The text form of metadata: a label, then " name=value" for each field. No value holds a space.

namespace datacache::dicom {

class FieldWriter {
public:
    explicit FieldWriter(std::string_view label) : text_{label} {}

    void add(std::string_view name, std::string_view value);
    void add(const Display& display);

    template <class Number>
        requires std::is_arithmetic_v<Number>
    void add(std::string_view name, Number value) {
        std::array<char, 32> digits{};
        char* const end = std::to_chars(digits.data(), digits.data() + digits.size(), +value).ptr;
        add(name, std::string_view{digits.data(), end});
    }

    [[nodiscard]] const std::string& text() const noexcept { return text_; }

private:
    std::string text_;
};

/// Each `read` returns false if the field is absent or malformed.
class FieldReader {
public:
    explicit FieldReader(std::string_view text) noexcept : text_{text} {}

    [[nodiscard]] std::string_view label() const noexcept { return text_.substr(0, text_.find(' ')); }
    [[nodiscard]] std::optional<std::string_view> find(std::string_view name) const noexcept;

    bool read(std::string_view name, std::string& value) const;
    bool read(std::string_view name, bool& value) const noexcept;
    bool read(Display& display) const;

    template <class Number>
        requires std::is_arithmetic_v<Number>
    bool read(std::string_view name, Number& value) const noexcept {
        const std::string_view digits = find(name).value_or("");
        const auto [end, error] = std::from_chars(digits.data(), digits.data() + digits.size(), value);
        return error == std::errc{} && end == digits.data() + digits.size();
    }

private:
    std::string_view text_;
};

[[nodiscard]] std::string to_hex(std::span<const std::uint8_t> bytes);

}  // namespace datacache::dicom
