#pragma once

#include <compare>
#include <string>
#include <string_view>
#include <vector>

// Matching and ordering text as a person expects.

namespace datacache::web {

/// The text in lower case, for comparing and not for showing. It may hold any bytes. Of UTF-8, the letters of
/// two bytes are covered: Latin, Greek, Cyrillic and Armenian.
[[nodiscard]] std::wstring fold_case(std::string_view text);

/// What lies between the spaces.
[[nodiscard]] std::vector<std::string_view> words_of(std::string_view text);

/// Compares runs of digits by their value, so that "frame-2" comes before "frame-10", and the rest byte by
/// byte. Only equal texts are equal.
[[nodiscard]] std::strong_ordering compare_naturally(std::string_view a, std::string_view b) noexcept;

}  // namespace datacache::web
