#include "dicom/src/data_set.hpp"

#include <dcmtk/config/osconfig.h>
#include <dcmtk/dcmdata/dcdatset.h>
#include <dcmtk/dcmdata/dcdeftag.h>
#include <dcmtk/dcmdata/dcdict.h>
#include <dcmtk/oflog/logger.h>

#include <algorithm>
#include <cmath>
#include <mutex>

#include "dicom/src/dcmtk_stream.hpp"

namespace datacache::dicom {
namespace {

std::string code_in(DcmItem& item, const DcmTagKey& tag) {
    OFString value;
    item.findAndGetOFString(tag, value);
    return clean_code({value.c_str(), value.length()});
}

std::uint16_t word_in(DcmItem& item, const DcmTagKey& tag, std::uint16_t otherwise, unsigned long index = 0) {
    Uint16 value = 0;
    if (item.findAndGetUint16(tag, value, index).good()) {
        return value;
    }
    Sint16 signed_value = 0;
    return item.findAndGetSint16(tag, signed_value, index).good() ? static_cast<Uint16>(signed_value)
                                                                  : otherwise;
}

std::int32_t integer_in(DcmItem& item, const DcmTagKey& tag) {
    Sint32 value = 0;
    return item.findAndGetSint32(tag, value).good() ? value : 0;
}

/// An enhanced image keeps the attribute in its shared functional groups.
std::optional<double> decimal_in(DcmItem& item, const DcmTagKey& tag, unsigned long index = 0) {
    Float64 value = 0;
    DcmItem* shared = nullptr;
    const bool found = item.findAndGetFloat64(tag, value, index).good() ||
                       (item.findAndGetSequenceItem(DCM_SharedFunctionalGroupsSequence, shared).good() &&
                        shared->findAndGetFloat64(tag, value, index, OFTrue).good());
    return found && std::isfinite(value) ? std::optional{value} : std::nullopt;
}

void read_plane(DcmItem& item, Placement& placement) {
    const auto axis = [&item](unsigned long index) {
        return decimal_in(item, DCM_ImageOrientationPatient, index).value_or(0);
    };

    std::array<double, 3> normal{};
    double depth = 0;
    for (unsigned long i = 0; i < 3; ++i) {
        const unsigned long j = (i + 1) % 3;
        const unsigned long k = (i + 2) % 3;
        normal[i] = axis(j) * axis(3 + k) - axis(k) * axis(3 + j);
        depth += normal[i] * decimal_in(item, DCM_ImagePositionPatient, i).value_or(NAN);
    }

    const double length = std::hypot(normal[0], normal[1], normal[2]);
    if (std::isfinite(depth / length)) {
        placement.normal = {normal[0] / length, normal[1] / length, normal[2] / length};
        placement.depth = depth / length;
    }
}

/// One channel's entries, at eight bits each; empty if the table is absent or short.
std::vector<std::uint8_t> read_palette_channel(DcmItem& item, const DcmTagKey& tag, std::size_t entries) {
    const Uint16* words = nullptr;
    unsigned long count = 0;
    if (item.findAndGetUint16Array(tag, words, &count).bad() || words == nullptr || count * 2 < entries) {
        return {};
    }

    // Eight-bit entries come two to a word or one to a word, whatever the descriptor says.
    const bool packed = count < entries;
    const unsigned shift = *std::max_element(words, words + count) > 0xFF ? 8 : 0;
    std::vector<std::uint8_t> channel(entries);
    for (std::size_t i = 0; i < entries; ++i) {
        channel[i] = static_cast<std::uint8_t>(packed ? words[i / 2] >> (i % 2 * 8) : words[i] >> shift);
    }
    return channel;
}

Palette read_palette(DcmItem& item, bool is_signed) {
    const std::uint16_t stated = word_in(item, DCM_RedPaletteColorLookupTableDescriptor, 0);
    const std::uint16_t first = word_in(item, DCM_RedPaletteColorLookupTableDescriptor, 0, 1);
    const std::uint32_t entries = stated == 0 ? 0x10000 : stated;
    const std::size_t colours = std::min(entries, 256U);

    Palette palette{.first = is_signed ? static_cast<std::int16_t>(first) : first, .values = entries};
    palette.rgb.resize(3 * colours);
    const std::array tags{DCM_RedPaletteColorLookupTableData, DCM_GreenPaletteColorLookupTableData,
                          DCM_BluePaletteColorLookupTableData};
    for (std::size_t c = 0; c < tags.size(); ++c) {
        const std::vector<std::uint8_t> channel = read_palette_channel(item, tags[c], entries);
        if (channel.empty()) {
            return {};
        }
        for (std::size_t i = 0; i < colours; ++i) {
            palette.rgb[3 * i + c] = channel[i * entries / colours];
        }
    }
    return palette;
}

ImageAttributes read_image_attributes(DcmItem& item) {
    ImageAttributes image{
        .rows = word_in(item, DCM_Rows, 0),
        .columns = word_in(item, DCM_Columns, 0),
        .samples_per_pixel = word_in(item, DCM_SamplesPerPixel, 1),
        .bits_allocated = word_in(item, DCM_BitsAllocated, 0),
        .bits_stored = word_in(item, DCM_BitsStored, 0),
        .is_signed = word_in(item, DCM_PixelRepresentation, 0) == 1,
        .is_planar = word_in(item, DCM_PlanarConfiguration, 0) == 1,
        .photometric_interpretation = code_in(item, DCM_PhotometricInterpretation),
    };

    // Old files may keep their bits at the top of the word. Nothing up to the high bit is dropped.
    const std::uint16_t high_bit = word_in(item, DCM_HighBit, 0);
    if (image.bits_stored != 0 && high_bit >= image.bits_stored && high_bit < image.bits_allocated) {
        image.bits_stored = static_cast<std::uint16_t>(high_bit + 1);
    }

    Display& display = image.display;
    const double slope = decimal_in(item, DCM_RescaleSlope).value_or(1);
    display.slope = slope == 0 ? 1 : slope;
    display.intercept = decimal_in(item, DCM_RescaleIntercept).value_or(0);

    // A window that follows a modality table means nothing for the stored values.
    const std::optional<double> center = decimal_in(item, DCM_WindowCenter);
    const double width = decimal_in(item, DCM_WindowWidth).value_or(0);
    if (center && width > 0 && !item.tagExistsWithValue(DCM_ModalityLUTSequence)) {
        display.window = Window{*center, width};
    }
    if (image.photometric_interpretation.starts_with("PALETTE")) {
        display.palette = read_palette(item, image.is_signed);
    }
    return image;
}

/// Returns where the first element that was not parsed begins.
std::uint64_t parse(DcmDataset& data_set, Source& source, std::uint64_t offset, Encoding encoding) {
    if (!encoding.explicit_vr && !dcmDataDict.isDictionaryLoaded()) {
        throw Error{ErrorCode::unsupported, "DCMTK cannot find its data dictionary: set DCMDICTPATH"};
    }
    const E_TransferSyntax syntax =
        encoding.big_endian ? (encoding.explicit_vr ? EXS_BigEndianExplicit : EXS_BigEndianImplicit)
                            : (encoding.explicit_vr ? EXS_LittleEndianExplicit : EXS_LittleEndianImplicit);

    SourceStream stream{source, offset};
    data_set.transferInit();
    const OFCondition status = data_set.readUntilTag(stream, syntax, EGL_noChange, DCM_MaxReadLength,
                                                     DCM_PerFrameFunctionalGroupsSequence);
    data_set.transferEnd();
    stream.producer().rethrow();
    if (status.bad()) {
        const bool at_end = source.size() - stream.producer().position() < 12;
        throw_damaged(at_end ? "truncated: it ends inside its header"
                             : std::string{"the header is damaged: "} + status.text());
    }

    // DCMTK marks the start of each element, so this goes back to the last one that it met.
    const std::uint64_t stopped = stream.producer().position();
    stream.putback();
    const std::uint64_t last = stream.producer().position();
    const bool met_stop_tag = stopped - last >= 8 && read_element(source, last, encoding).tag >= 0x5200'9230;
    return met_stop_tag ? last : stopped;
}

}  // namespace

void silence_dcmtk() {
    static std::once_flag once;
    std::call_once(once, [] {
        for (const char* const name : {"dcmtk.dcmdata", "dcmtk.dcmjpeg", "dcmtk.dcmjpls"}) {
            auto logger = dcmtk::log4cplus::Logger::getInstance(name);
            if (logger.getLogLevel() == dcmtk::log4cplus::NOT_SET_LOG_LEVEL) {
                logger.setLogLevel(dcmtk::log4cplus::OFF_LOG_LEVEL);
            }
        }
    });
}

DataSet read_data_set(Source& source, std::uint64_t offset, Encoding encoding) {
    silence_dcmtk();
    DcmDataset item;
    DataSet result;
    result.end = parse(item, source, offset, encoding);

    result.placement.study_uid = code_in(item, DCM_StudyInstanceUID);
    result.placement.series_uid = code_in(item, DCM_SeriesInstanceUID);
    result.placement.series_number = integer_in(item, DCM_SeriesNumber);
    result.placement.instance_number = integer_in(item, DCM_InstanceNumber);
    read_plane(item, result.placement);

    result.image = read_image_attributes(item);
    result.stated_frames = static_cast<std::uint64_t>(std::max(1, integer_in(item, DCM_NumberOfFrames)));
    result.has_pixel_url = item.tagExistsWithValue(DCM_PixelDataProviderURL);
    return result;
}

}  // namespace datacache::dicom
