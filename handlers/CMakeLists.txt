datacache_public_headers(datacache)

if(DATACACHE_DICOM)
    add_subdirectory(src/dicom)
endif()
