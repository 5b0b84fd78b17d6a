datacache_add_library(remote
    assets.cpp
    cache_download.cpp
    copy.cpp
    digest.cpp
    http/bearer_token.cpp
    http/client.cpp
    http/connection.cpp
    http/failure.cpp
    http/freshness.cpp
    http/gunzip.cpp
    http/http_source.cpp
    http/message.cpp
    http/response_reader.cpp
    http/url.cpp
    outages.cpp
    output_file.cpp
    read_through.cpp
    record.cpp
    resolver.cpp
    source.cpp
    text.cpp
    tiles/grid.cpp
    tiles/seeding.cpp
    tiles/tilejson.cpp
    tiles/tiles.cpp)
datacache_public_headers(datacache_remote)
target_link_libraries(datacache_remote PUBLIC datacache::datacache PRIVATE Threads::Threads)

datacache_depend(datacache_remote libcurl4-openssl-dev PKG_CONFIG libcurl)
datacache_depend(datacache_remote libssl-dev PKG_CONFIG libcrypto)
datacache_depend(datacache_remote nlohmann-json3-dev PACKAGE nlohmann_json TARGETS nlohmann_json::nlohmann_json)
datacache_depend(datacache_remote zlib1g-dev PKG_CONFIG zlib)

if(TARGET datacache_dicom)
    target_sources(datacache_remote PRIVATE
        dicomweb/attribute_search.cpp
        dicomweb/cached_listings.cpp
        dicomweb/data_set_splitter.cpp
        dicomweb/dicomweb.cpp
        dicomweb/dicomweb_source.cpp
        dicomweb/frame_fetch.cpp
        dicomweb/frames.cpp
        dicomweb/instance.cpp
        dicomweb/json_data_set.cpp
        dicomweb/json_replies.cpp
        dicomweb/keep.cpp
        dicomweb/list_refresher.cpp
        dicomweb/listed_frame.cpp
        dicomweb/listing.cpp
        dicomweb/media_types.cpp
        dicomweb/multipart.cpp
        dicomweb/resource.cpp)
    target_link_libraries(datacache_remote PUBLIC datacache::dicom)
endif()
