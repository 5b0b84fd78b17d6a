if(NOT TARGET datacache::config)
    message(FATAL_ERROR "The command reads its options through datacache::config. "
        "Configure with -DDATACACHE_CONFIG=ON, or with -DDATACACHE_TOOLS=OFF.")
endif()

add_executable(datacache_command
    cache_arguments.cpp
    command_line.cpp
    config.cpp
    interruption.cpp
    json.cpp
    key_file.cpp
    ls.cpp
    main.cpp
    missing.cpp
    plot.cpp
    rm.cpp
    server_arguments.cpp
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
target_link_libraries(datacache_command PRIVATE datacache::datacache datacache::config Threads::Threads)

datacache_depend(datacache_command libcli11-dev PKG_CONFIG CLI11)
datacache_depend(datacache_command nlohmann-json3-dev PKG_CONFIG nlohmann_json)
datacache_depend(datacache_command zlib1g-dev PKG_CONFIG zlib)

# Sanitizers bring an allocator of their own.
if(DATACACHE_JEMALLOC AND NOT DATACACHE_SANITIZED)
    datacache_depend(datacache_command libjemalloc-dev SWITCH DATACACHE_JEMALLOC PKG_CONFIG jemalloc)
endif()

# Adds the sources that need a component, if it is built. Otherwise missing.cpp stands in for them.
function(datacache_command_uses component)
    if(TARGET datacache::${component})
        string(TOUPPER ${component} name)
        target_sources(datacache_command PRIVATE ${ARGN})
        target_link_libraries(datacache_command PRIVATE datacache::${component})
        set_property(SOURCE missing.cpp APPEND PROPERTY COMPILE_DEFINITIONS DATACACHE_HAS_${name})
    endif()
endfunction()

datacache_command_uses(dicom chest_model.cpp file_frames.cpp phantom.cpp play.cpp play_report.cpp player.cpp)
datacache_command_uses(dicom play_planes.cpp)
datacache_command_uses(remote assets.cpp fetch.cpp http_options.cpp seed.cpp)
datacache_command_uses(dicom forget.cpp)
datacache_command_uses(cipher rekey.cpp)
datacache_command_uses(redis master.cpp)
datacache_command_uses(console console.cpp)

if(TARGET datacache::dicom)
    datacache_command_uses(remote dicomweb_frames.cpp keep.cpp)
    datacache_depend(datacache_command libdcmtk-dev PACKAGE DCMTK CONFIG
        TARGETS DCMTK::dcmjpls DCMTK::dcmdata LIBS -ldcmjpls -ldcmdata)
endif()

configure_file(datacache.1.in datacache.1 @ONLY)
if(DATACACHE_INSTALL)
    install(FILES "${CMAKE_CURRENT_BINARY_DIR}/datacache.1" DESTINATION "${CMAKE_INSTALL_MANDIR}/man1")
    install(FILES completion.bash DESTINATION "${CMAKE_INSTALL_DATADIR}/bash-completion/completions"
        RENAME datacache)
endif()
