#pragma once

#include <span>
#include <string>
#include <string_view>

namespace datacache::dicom {

struct CodeElement;

/// How a data set's text is encoded (PS3.5 6.1).
class CharacterSet {
public:
    /// ASCII. Other bytes are taken as UTF-8 if they can be, and else as Latin-1.
    CharacterSet() = default;

    /// Takes the values of SpecificCharacterSet. One that is not known counts as absent.
    explicit CharacterSet(std::span<const std::string> terms);

    /// What cannot be converted becomes U+FFFD.
    [[nodiscard]] std::string to_utf8(std::string_view text) const;

private:
    const CodeElement* initial_ = nullptr;  // What the bytes above 127 mean before any escape sequence.
};

}  // namespace datacache::dicom
