# The command's tests make their files with this too.
add_library(datacache_dicom_builder STATIC builder.cpp)
datacache_configure(datacache_dicom_builder)
datacache_depend(datacache_dicom_builder zlib1g-dev SWITCH BUILD_TESTING PKG_CONFIG zlib)

datacache_add_tests(dicom
    attributes_test.cpp
    codestream_test.cpp
    compressed_test.cpp
    cursor_test.cpp
    draw_test.cpp
    encoders.cpp
    framing_test.cpp
    fuzz_test.cpp
    grey_test.cpp
    limits_test.cpp
    modality_test.cpp
    opening_test.cpp
    revision_test.cpp
    series_test.cpp
    stack_test.cpp
    uncompressed_test.cpp
    LIBRARIES datacache::dicom datacache_dicom_builder)
datacache_depend(dicom_tests libdcmtk-dev SWITCH BUILD_TESTING PACKAGE DCMTK CONFIG
    TARGETS DCMTK::dcmjpeg DCMTK::dcmjpls DCMTK::dcmimage DCMTK::dcmimgle DCMTK::dcmdata
    LIBS -ldcmjpeg -ldcmjpls -ldcmimage -ldcmimgle -ldcmdata)
datacache_depend(dicom_tests libopenjp2-7-dev SWITCH BUILD_TESTING PKG_CONFIG libopenjp2)
datacache_depend(dicom_tests libpng-dev SWITCH BUILD_TESTING PKG_CONFIG libpng)
target_sources(dicom_tests PRIVATE volume_test.cpp)

datacache_add_tests(dicom_forget forget_test.cpp LIBRARIES datacache::dicom datacache_dicom_builder)
datacache_test_with_keys(dicom_forget_tests)
