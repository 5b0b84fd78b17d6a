datacache_add_library(config config.cpp keys.cpp text_file.cpp toml_file.cpp)
datacache_public_headers(datacache_config)
target_link_libraries(datacache_config PUBLIC datacache::datacache)
datacache_depend(datacache_config libtomlplusplus-dev SWITCH DATACACHE_CONFIG PKG_CONFIG tomlplusplus)

if(TARGET datacache::blosc)
    target_link_libraries(datacache_config PRIVATE datacache::blosc)
    set_property(SOURCE config.cpp APPEND PROPERTY COMPILE_DEFINITIONS DATACACHE_WITH_BLOSC)
endif()
