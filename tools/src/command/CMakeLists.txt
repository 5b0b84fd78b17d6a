add_executable(datacache_command
    cache_arguments.cpp
    command_line.cpp
    json.cpp
    ls.cpp
    main.cpp
    plot.cpp
    rm.cpp
    sim.cpp
    stats.cpp
    sweep.cpp
    terminal.cpp
    text.cpp
    trace.cpp
    verify.cpp)
datacache_configure(datacache_command)
set_target_properties(datacache_command PROPERTIES OUTPUT_NAME datacache ENABLE_EXPORTS ON)
set_source_files_properties(command_line.cpp PROPERTIES COMPILE_DEFINITIONS DATACACHE_VERSION="${PROJECT_VERSION}")

# A plug-in takes the core from the program that loads it, so all of a static core must be here.
if(NOT BUILD_SHARED_LIBS)
    target_link_libraries(datacache_command PRIVATE
        -Wl,--whole-archive $<TARGET_FILE:datacache> -Wl,--no-whole-archive)
endif()
target_link_libraries(datacache_command PRIVATE datacache::datacache)

datacache_depend(datacache_command libcli11-dev PKG_CONFIG CLI11)
datacache_depend(datacache_command nlohmann-json3-dev PKG_CONFIG nlohmann_json)
datacache_depend(datacache_command zlib1g-dev PKG_CONFIG zlib)

# Sanitizers bring an allocator of their own.
if(DATACACHE_JEMALLOC AND NOT DATACACHE_SANITIZED)
    datacache_depend(datacache_command libjemalloc-dev SWITCH DATACACHE_JEMALLOC PKG_CONFIG jemalloc)
endif()

if(TARGET datacache::blosc)
    target_link_libraries(datacache_command PRIVATE datacache::blosc)
    target_compile_definitions(datacache_command PRIVATE DATACACHE_HAS_BLOSC)
endif()

if(TARGET datacache::dicom)
    target_sources(datacache_command PRIVATE
        chest_model.cpp
        file_frames.cpp
        phantom.cpp
        play.cpp
        play_report.cpp
        player.cpp)
    target_link_libraries(datacache_command PRIVATE datacache::dicom)
    target_compile_definitions(datacache_command PRIVATE DATACACHE_HAS_DICOM)
    datacache_depend(datacache_command libdcmtk-dev PACKAGE DCMTK CONFIG
        TARGETS DCMTK::dcmjpls DCMTK::dcmdata LIBS -ldcmjpls -ldcmdata)
endif()
