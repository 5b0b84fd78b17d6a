datacache_add_library(dicom
    codecs.cpp
    data_set.cpp
    dcmtk_stream.cpp
    draw.cpp
    element.cpp
    fields.cpp
    file.cpp
    file_record.cpp
    fragments.cpp
    geometry.cpp
    header.cpp
    inflate.cpp
    jpeg.cpp
    jpeg2000.cpp
    native.cpp
    rle.cpp
    samples.cpp
    series.cpp
    source.cpp
    transfer_syntax.cpp)
datacache_public_headers(datacache_dicom)
target_link_libraries(datacache_dicom PUBLIC datacache::datacache)

datacache_depend(datacache_dicom libdcmtk-dev PACKAGE DCMTK CONFIG
    TARGETS DCMTK::dcmjpeg DCMTK::dcmjpls DCMTK::dcmdata DCMTK::oflog DCMTK::ofstd
    LIBS -ldcmjpeg -ldcmjpls -ldcmdata -loflog -lofstd)
# DCMTK's targets link this, and Debian 13's libdcmtk-dev does not install it.
datacache_depend(datacache_dicom libtiff-dev PKG_CONFIG libtiff-4)
datacache_depend(datacache_dicom libopenjp2-7-dev PKG_CONFIG libopenjp2)
datacache_depend(datacache_dicom libpng-dev PKG_CONFIG libpng)
datacache_depend(datacache_dicom libxxhash-dev PKG_CONFIG libxxhash)
datacache_depend(datacache_dicom zlib1g-dev PKG_CONFIG zlib)
