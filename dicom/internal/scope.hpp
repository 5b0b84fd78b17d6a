#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <datacache/dicom_attributes.hpp>

namespace datacache::dicom {

/// The attributes that apply to a frame: those of its own functional groups, then those of the shared ones,
/// then the top level's. It borrows the data sets. Exported for DICOMweb.
class DATACACHE_API Scope {
public:
    /// One data set alone.
    explicit Scope(const DataSet& data_set) : layers_{&data_set} {}

    /// `frame_groups` is an item of the per-frame functional groups, and may be empty.
    Scope(const DataSet& top, const DataSet& frame_groups);

    /// The first that has a value, or else the first that has none, or else null.
    [[nodiscard]] const Attribute* find(Tag tag) const noexcept;

    [[nodiscard]] bool has_value(Tag tag) const noexcept;
    [[nodiscard]] std::optional<double> number(Tag tag, std::size_t index = 0) const;
    [[nodiscard]] std::optional<std::int32_t> integer(Tag tag, std::size_t index = 0) const;

    /// The low 16 bits, since files confuse signed and unsigned words.
    [[nodiscard]] std::uint16_t word(Tag tag, std::uint16_t otherwise = 0, std::size_t index = 0) const;

    /// All the values, cut at a length that only a damaged one reaches.
    [[nodiscard]] std::string text(Tag tag) const;

    /// The first value, as `clean_code` leaves it.
    [[nodiscard]] std::string code(Tag tag) const;

    /// A sequence's first item, or null.
    [[nodiscard]] const DataSet* item(Tag tag) const noexcept;

private:
    void add_groups(const DataSet& groups);

    std::vector<const DataSet*> layers_;
};

/// Gives an attribute its text values in the form that Attribute promises: unpadded, and as numbers if they
/// are. Its `vr` must be set. Exported for DICOMweb.
DATACACHE_API void assign_text(Attribute& attribute, std::vector<std::string> values);

/// The same for a value of any VR, as a little-endian file in UTF-8 would store it. The dictionary
/// names one that is UN.
DATACACHE_API void assign_stored(Attribute& attribute, std::string_view value);

}  // namespace datacache::dicom
