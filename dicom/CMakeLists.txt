datacache_add_library(dicom
    src/attribute.cpp
    src/character_set.cpp
    src/codecs.cpp
    src/codestream.cpp
    src/dcmtk_log.cpp
    src/description.cpp
    src/display.cpp
    src/draw.cpp
    src/element.cpp
    src/fields.cpp
    src/file.cpp
    src/file_record.cpp
    src/folder_walk.cpp
    src/forget.cpp
    src/fragments.cpp
    src/frames.cpp
    src/geometry.cpp
    src/header.cpp
    src/header_bytes.cpp
    src/inflate.cpp
    src/jpeg.cpp
    src/jpeg2000.cpp
    src/jpeg2000_header.cpp
    src/meta_header.cpp
    src/modality.cpp
    src/native.cpp
    src/parser.cpp
    src/revision.cpp
    src/rle.cpp
    src/samples.cpp
    src/series.cpp
    src/source.cpp
    src/stacking.cpp
    src/table_text.cpp
    src/tile_grid.cpp
    src/transfer_syntax.cpp
    src/values.cpp)
target_sources(datacache_dicom PRIVATE
    src/volume/draw_plane.cpp src/volume/slice_source.cpp src/volume/volume.cpp src/volume/volume_geometry.cpp)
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
