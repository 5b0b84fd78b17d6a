#pragma once

#include <algorithm>
#include <cmath>

#include <datacache/dicom.hpp>

// The steps from a stored value to a modality value, which measuring and drawing share.

namespace datacache::dicom {

[[nodiscard]] inline bool has_entries(const std::optional<LookupTable>& table) noexcept {
    return table && !table->entries.empty();
}

/// The table must have entries. A NaN has the first.
[[nodiscard]] inline double look_up(const LookupTable& table, double value) noexcept {
    const double position =
        std::min(std::trunc(value) - table.first, static_cast<double>(table.entries.size() - 1));
    return table.entries[position > 0 ? static_cast<std::size_t>(position) : 0];
}

[[nodiscard]] inline double without_low_bits(const Display& display, double stored) noexcept {
    return display.low_bits == 0 ? stored : std::floor(std::ldexp(stored, -display.low_bits));
}

/// Where the modality values are unknown, this gives the stored ones.
[[nodiscard]] inline double apply_modality(const Display& display, double stored) noexcept {
    const double value = without_low_bits(display, stored);
    if (has_entries(display.modality_table)) {
        return look_up(*display.modality_table, value);
    }
    return display.has_rescale ? value * display.slope + display.intercept : value;
}

/// Throws Error (type_mismatch) if the item is not a frame.
[[nodiscard]] FrameGeometry geometry_of_item(const AnyRef& frame);

}  // namespace datacache::dicom
