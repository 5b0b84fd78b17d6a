#pragma once

#include <functional>
#include <optional>

#include "dicom/src/element.hpp"
#include "dicom/src/values.hpp"

namespace datacache::dicom {

/// Reads the framing of a data set, and keeps the attributes that are asked for. Its time and memory are
/// bounded, whatever the source holds. Each function throws Error: damaged, too_large.
class Parser {
public:
    /// Whether to keep an attribute, which lies inside `depth` sequences. The others are stepped over.
    using Filter = std::function<bool(Tag tag, unsigned depth)>;

    struct TopLevel {
        DataSet attributes;
        std::vector<Tag> unnamed;  ///< Those of them that were stored as UN.

        /// Neither is among the attributes, since their size grows with the number of frames.
        std::optional<DataElement> frame_groups;
        std::optional<DataElement> pixels;
    };

    Parser(Source& source, Encoding encoding, Filter keep)
        : source_{source}, encoding_{encoding}, keep_{std::move(keep)} {}

    /// Reads up to the pixel data. That of an icon lies inside a sequence, and does not count.
    [[nodiscard]] TopLevel read_top_level(std::uint64_t offset);

    /// Passes the items of a top-level sequence to `visit`, from the `first` on, for as long as that returns
    /// true. It keeps none of them.
    void read_items(const DataElement& sequence, std::uint64_t first,
                    const std::function<bool(DataSet&&)>& visit);

private:
    /// What holds for the elements of one data set, and is inherited by those inside it.
    struct Level {
        ValueFormat format;
        unsigned depth = 0;    ///< Counts the sequences round it.
        unsigned nesting = 0;  ///< Counts the items too, which may stray outside any sequence.

        /// Where the nearest enclosing value that has a length ends.
        std::uint64_t limit = UINT64_MAX;
    };

    /// Reads or steps over one item, given the level inside its sequence, and returns where it ends. Nothing
    /// ends the walk.
    using ItemReader = std::function<std::optional<std::uint64_t>(const DataElement&, const Level&)>;

    [[nodiscard]] DataElement next(std::uint64_t offset, const Level& level);

    // Each returns where what it was given ends. With a null `out` it keeps nothing.
    std::uint64_t read_member(const DataElement& element, Level& level, DataSet* out);
    std::uint64_t read_sequence(const DataElement& sequence, const Level& level, std::vector<DataSet>* out);
    std::uint64_t read_item(const DataElement& item, const Level& level, DataSet* out);
    std::uint64_t walk_items(const DataElement& sequence, const Level& level, const ItemReader& read);

    [[nodiscard]] std::uint64_t end_within(const DataElement& element, const Level& level);
    [[nodiscard]] static Level enter(const DataElement& element, Level level);
    void charge(std::uint64_t bytes);

    Source& source_;
    Encoding encoding_;
    Filter keep_;
    Level top_{{encoding_}};

    bool is_in_frame_groups_ = false;
    std::uint64_t elements_ = 0;
    std::uint64_t frame_group_elements_ = 0;
    std::uint64_t kept_bytes_ = 0;
    std::uint64_t read_bytes_ = 0;  // With what has been let go again.
};

}  // namespace datacache::dicom
