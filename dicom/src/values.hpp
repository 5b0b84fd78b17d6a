#pragma once

#include "dicom/src/character_set.hpp"
#include "dicom/src/element.hpp"

// From the bytes of a data element's value to an Attribute.

namespace datacache::dicom {

struct ValueFormat {
    Encoding encoding{};
    CharacterSet character_set{};
    bool is_signed =
        false;  ///< PixelRepresentation, which decides between US and SS where the VR is implicit.
};

/// The element's own VR, or else that in DCMTK's dictionary. Throws Error (unsupported) if that is needed and
/// cannot be loaded.
[[nodiscard]] std::string vr_of(const DataElement& element, const ValueFormat& format);

/// About how much more memory than its bytes the value will take in an Attribute. Text that must be converted
/// counts for more, so that a limit on this bounds time too.
[[nodiscard]] std::uint64_t growth_of_value(std::string_view vr, std::string_view value);

/// The attribute's `vr` must be set.
void assign_value(Attribute& attribute, std::string_view value, const ValueFormat& format);

}  // namespace datacache::dicom
