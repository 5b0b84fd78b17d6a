#include "tests/dicom/encoders.hpp"

#include <dcmtk/config/osconfig.h>
#include <dcmtk/dcmdata/dcdatset.h>
#include <dcmtk/dcmdata/dcdeftag.h>
#include <dcmtk/dcmdata/dcpixel.h>
#include <dcmtk/dcmdata/dcpixseq.h>
#include <dcmtk/dcmdata/dcpxitem.h>
#include <dcmtk/dcmdata/dcrleerg.h>
#include <dcmtk/dcmimage/diregist.h>
#include <dcmtk/dcmimgle/dcmimage.h>
#include <dcmtk/dcmjpeg/djencode.h>
#include <dcmtk/dcmjpls/djencode.h>
#include <openjpeg.h>

#include <algorithm>

#include "tests/dicom/builder.hpp"
#include "tests/dicom/files.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/temp_directory.hpp"

namespace datacache::testing {
namespace {

/// With three samples, `grey` has them interleaved.
std::string encode_with_openjpeg(const GreyImage& grey, OPJ_CODEC_FORMAT format, std::uint16_t samples = 1) {
    opj_image_cmptparm_t component{};
    component.dx = component.dy = 1;
    component.w = grey.columns;
    component.h = grey.rows;
    component.prec = grey.precision;
    component.sgnd = grey.is_signed ? 1 : 0;
    std::vector components(samples, component);
    const OPJ_COLOR_SPACE colour = format == OPJ_CODEC_JP2 ? OPJ_CLRSPC_SYCC : OPJ_CLRSPC_SRGB;
    opj_image_t* const image =
        opj_image_create(samples, components.data(), samples == 1 ? OPJ_CLRSPC_GRAY : colour);
    image->x1 = grey.columns;
    image->y1 = grey.rows;
    for (std::size_t i = 0; i < grey.values.size(); ++i) {
        image->comps[i % samples].data[i / samples] = grey.values[i];
    }

    opj_cparameters_t parameters;
    opj_set_default_encoder_parameters(&parameters);
    parameters.numresolution = 1;
    parameters.tcp_mct = samples == 3 && format == OPJ_CODEC_J2K ? 1 : 0;

    const TempDirectory folder;
    const std::filesystem::path path = folder.path() / "frame";
    opj_codec_t* const codec = opj_create_compress(format);
    opj_stream_t* const stream = opj_stream_create_default_file_stream(path.c_str(), OPJ_FALSE);
    const bool done = opj_setup_encoder(codec, &parameters, image) &&
                      opj_start_compress(codec, image, stream) && opj_encode(codec, stream) &&
                      opj_end_compress(codec, stream);
    opj_stream_destroy(stream);
    opj_destroy_codec(codec);
    opj_image_destroy(image);
    REQUIRE(done);
    return contents_of(path);
}

void put_image(DcmDataset& data_set, const GreyImage& image, std::uint16_t samples) {
    data_set.putAndInsertUint16(DCM_Rows, image.rows);
    data_set.putAndInsertUint16(DCM_Columns, image.columns);
    data_set.putAndInsertUint16(DCM_SamplesPerPixel, samples);
    data_set.putAndInsertUint16(DCM_PlanarConfiguration, 0);
    data_set.putAndInsertUint16(DCM_BitsAllocated, image.precision > 8 ? 16 : 8);
    data_set.putAndInsertUint16(DCM_BitsStored, image.precision);
    data_set.putAndInsertUint16(DCM_HighBit, static_cast<Uint16>(image.precision - 1));
    data_set.putAndInsertUint16(DCM_PixelRepresentation, 0);
    data_set.putAndInsertString(DCM_PhotometricInterpretation, samples == 1 ? "MONOCHROME2" : "RGB");

    const std::vector<Uint16> words{image.values.begin(), image.values.end()};
    std::vector<Uint8> bytes{image.values.begin(), image.values.end()};
    bytes.resize(bytes.size() + bytes.size() % 2);
    if (image.precision > 8) {
        data_set.putAndInsertUint16Array(DCM_PixelData, words.data(), words.size());
    } else {
        data_set.putAndInsertUint8Array(DCM_PixelData, bytes.data(), bytes.size());
    }
}

GreyImage interleaved(const PlainImage& plain) {
    GreyImage image{plain.columns, plain.rows, 8};
    for (int pixel = 0; pixel < plain.columns * plain.rows; ++pixel) {
        image.values.insert(image.values.end(), plain.samples.begin(), plain.samples.end());
    }
    return image;
}

std::string encode_samples(const GreyImage& image, const std::string& transfer_syntax,
                           std::uint16_t samples) {
    if (transfer_syntax == syntax::jpeg2000) {
        return encode_with_openjpeg(image, OPJ_CODEC_J2K, samples);
    }
    OFLog::getLogger("dcmtk.dcmimgle").setLogLevel(OFLogger::WARN_LOG_LEVEL);
    DcmRLEEncoderRegistration::registerCodecs();
    DJEncoderRegistration::registerCodecs(ECC_lossyYCbCr, EUC_default, OFFalse, 0, 0, 0, OFTrue, ESS_444,
                                          OFFalse);
    DJLSEncoderRegistration::registerCodecs();

    DcmDataset data_set;
    put_image(data_set, image, samples);
    E_TransferSyntax coded = DcmXfer{transfer_syntax.c_str()}.getXfer();
    REQUIRE(data_set.chooseRepresentation(coded, nullptr).good());

    DcmElement* element = nullptr;
    REQUIRE(data_set.findAndGetElement(DCM_PixelData, element).good());
    auto& pixels = dynamic_cast<DcmPixelData&>(*element);
    const DcmRepresentationParameter* parameter = nullptr;
    pixels.getCurrentRepresentationKey(coded, parameter);

    DcmPixelSequence* fragments = nullptr;
    DcmPixelItem* fragment = nullptr;
    Uint8* bytes = nullptr;
    REQUIRE(pixels.getEncapsulatedRepresentation(coded, parameter, fragments).good());
    REQUIRE(fragments->getItem(fragment, 1).good());
    REQUIRE(fragment->getUint8Array(bytes).good());
    return {reinterpret_cast<const char*>(bytes), fragment->getLength()};
}

}  // namespace

std::string encode(const GreyImage& image, const std::string& transfer_syntax) {
    return encode_samples(image, transfer_syntax, 1);
}

std::string encode(const PlainImage& image, const std::string& transfer_syntax) {
    return encode_samples(interleaved(image), transfer_syntax, 3);
}

std::string encode_jp2(const PlainImage& image) {
    return encode_with_openjpeg(interleaved(image), OPJ_CODEC_JP2, 3);
}

std::vector<std::uint8_t> drawn_by_dcmtk(const std::string& file) {
    OFLog::getLogger("dcmtk.dcmimgle").setLogLevel(OFLogger::ERROR_LOG_LEVEL);
    const TempDirectory folder;
    DicomImage image{save(folder.path() / "image", file).c_str()};
    REQUIRE(image.getStatus() == EIS_Normal);
    REQUIRE((image.setWindow(0UL) != 0 || image.setVoiLut(0UL) != 0 || image.setMinMaxWindow() != 0));

    std::vector<std::uint8_t> levels(image.getOutputDataSize(8));
    REQUIRE(image.getOutputData(levels.data(), levels.size(), 8) != 0);
    return levels;
}

std::string encode_jp2(const GreyImage& image) {
    return encode_with_openjpeg(image, OPJ_CODEC_JP2);
}

}  // namespace datacache::testing
