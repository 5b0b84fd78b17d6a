// Attributes, and finding the one that applies to a frame.

#include <algorithm>
#include <charconv>
#include <cmath>

#include "dicom/internal/scope.hpp"
#include "dicom/internal/tags.hpp"
#include "dicom/src/element.hpp"

namespace datacache::dicom {
namespace {

// A shared value is read again for each frame, so a damaged one must not take long.
constexpr std::size_t max_text_bytes = 256;
constexpr std::size_t max_text_values = 16;
constexpr std::size_t max_number_bytes = 64;

std::optional<double> parse_number(std::string_view text) {
    if (text.size() > max_number_bytes) {
        return std::nullopt;
    }
    text.remove_prefix(std::min(text.find_first_not_of(' '), text.size()));
    text.remove_prefix(text.starts_with('+') ? 1 : 0);
    double number = 0;
    const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
    const bool whole = error == std::errc{} && end == text.data() + text.size();
    return whole && std::isfinite(number) ? std::optional{number} : std::nullopt;
}

bool is_empty(const Attribute& attribute) {
    return attribute.strings.empty() && attribute.numbers.empty() && attribute.bytes.empty() &&
           attribute.items.empty();
}

bool is_private(Tag tag) {
    return (tag >> 16U) % 2 != 0;
}

}  // namespace

Vector3 Orientation::normal() const noexcept {
    const Vector3 cross{row[1] * column[2] - row[2] * column[1], row[2] * column[0] - row[0] * column[2],
                        row[0] * column[1] - row[1] * column[0]};
    const double length = std::hypot(cross[0], cross[1], cross[2]);
    return std::isnormal(length) ? Vector3{cross[0] / length, cross[1] / length, cross[2] / length}
                                 : Vector3{};
}

std::optional<double> Attribute::number(std::size_t index) const {
    if (index < numbers.size()) {
        return std::isfinite(numbers[index]) ? std::optional{numbers[index]} : std::nullopt;
    }
    return index < strings.size() ? parse_number(strings[index]) : std::nullopt;
}

std::string Attribute::text() const {
    std::string joined;
    for (const std::string& value : strings) {
        joined.append(value).append(1, '\\');
    }
    for (const double value : numbers) {
        // The shortest form of 100000 has an exponent, which nobody expects of a whole number.
        std::array<char, 32> digits{};
        char* const last = digits.data() + digits.size();
        char* const end = std::abs(value) < 1e15 && value == std::trunc(value)
                              ? std::to_chars(digits.data(), last, static_cast<std::int64_t>(value)).ptr
                              : std::to_chars(digits.data(), last, value).ptr;
        joined.append(digits.data(), end).append(1, '\\');
    }
    if (!joined.empty()) {
        joined.pop_back();
    }
    return joined;
}

const Attribute* find_attribute(const DataSet& data_set, Tag tag) noexcept {
    const auto found = std::ranges::lower_bound(data_set, tag, {}, &Attribute::tag);
    return found != data_set.end() && found->tag == tag ? &*found : nullptr;
}

void assign_text(Attribute& attribute, std::vector<std::string> values) {
    const std::string_view vr = attribute.vr;
    for (std::string& value : values) {
        // A name's empty groups count as padding, since DICOM JSON leaves them out.
        value.erase(value.find_last_not_of(std::string_view{"\0 =", vr == "PN" ? 3U : 2U}) + 1);
        if (vr == "UI") {
            std::erase_if(value, [](char c) { return c == ' ' || (c >= '\t' && c <= '\r'); });
        } else if (!is_free_text(vr)) {
            value.erase(0, value.find_first_not_of(' '));
        }
    }
    if (values.size() == 1 && values.front().empty()) {
        return;
    }

    if (vr == "DS" || vr == "IS") {
        for (const std::string& value : values) {
            if (const std::optional<double> number = parse_number(value)) {
                attribute.numbers.push_back(*number);
            }
        }
        if (attribute.numbers.size() == values.size()) {
            return;
        }
        attribute.numbers.clear();
    }
    attribute.strings = std::move(values);
}

Scope::Scope(const DataSet& top, const DataSet& frame_groups) {
    add_groups(frame_groups);
    if (const Attribute* const shared = find_attribute(top, tags::shared_groups);
        shared != nullptr && !shared->items.empty()) {
        add_groups(shared->items.front());
    }
    layers_.push_back(&top);

    // Some makers repeat standard attributes in a private group, with other values.
    for (const Attribute& group : frame_groups) {
        if (is_private(group.tag) && !group.items.empty()) {
            layers_.push_back(&group.items.front());
        }
    }
}

void Scope::add_groups(const DataSet& groups) {
    for (const Attribute& group : groups) {
        if (!is_private(group.tag) && !group.items.empty()) {
            layers_.push_back(&group.items.front());
        }
    }
    layers_.push_back(&groups);
}

const Attribute* Scope::find(Tag tag) const noexcept {
    const Attribute* empty = nullptr;
    for (const DataSet* const layer : layers_) {
        const Attribute* const found = find_attribute(*layer, tag);
        if (found != nullptr && !is_empty(*found)) {
            return found;
        }
        empty = empty != nullptr ? empty : found;
    }
    return empty;
}

bool Scope::has_value(Tag tag) const noexcept {
    const Attribute* const found = find(tag);
    return found != nullptr && !is_empty(*found);
}

std::optional<double> Scope::number(Tag tag, std::size_t index) const {
    const Attribute* const found = find(tag);
    return found != nullptr ? found->number(index) : std::nullopt;
}

std::optional<std::int32_t> Scope::integer(Tag tag, std::size_t index) const {
    const std::optional<double> value = number(tag, index);
    return value && *value >= INT32_MIN && *value <= INT32_MAX
               ? std::optional{static_cast<std::int32_t>(*value)}
               : std::nullopt;
}

std::uint16_t Scope::word(Tag tag, std::uint16_t otherwise, std::size_t index) const {
    return static_cast<std::uint16_t>(integer(tag, index).value_or(otherwise));
}

std::string Scope::text(Tag tag) const {
    const Attribute* const found = find(tag);
    if (found == nullptr) {
        return {};
    }
    Attribute start;
    for (std::size_t i = 0; i < std::min(found->strings.size(), max_text_values); ++i) {
        start.strings.push_back(found->strings[i].substr(0, max_text_bytes + 1));
    }
    std::copy_n(found->numbers.begin(), std::min(found->numbers.size(), max_text_values),
                std::back_inserter(start.numbers));

    const std::string value = start.text();
    std::size_t length = std::min(value.size(), max_text_bytes);
    while (length > 0 && (static_cast<std::uint8_t>(value[length]) & 0xC0U) == 0x80) {
        --length;  // The cut must not fall inside a character.
    }
    return value.substr(0, length);
}

std::string Scope::code(Tag tag) const {
    const Attribute* const found = find(tag);
    return found != nullptr && !found->strings.empty() ? clean_code(found->strings.front()) : std::string{};
}

const DataSet* Scope::item(Tag tag) const noexcept {
    const Attribute* const found = find(tag);
    return found != nullptr && !found->items.empty() ? &found->items.front() : nullptr;
}

}  // namespace datacache::dicom
