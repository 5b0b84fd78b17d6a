datacache_public_headers(datacache)
datacache_depend(datacache libboost-filesystem-dev
    PACKAGE Boost 1.74 COMPONENTS filesystem TARGETS Boost::filesystem LIBS -lboost_filesystem)
target_link_libraries(datacache PRIVATE Threads::Threads)
target_sources(datacache PRIVATE
    src/clock.cpp
    src/entropy.cpp
    src/error.cpp
    src/kernel_files.cpp
    src/process.cpp
    src/files/close_on_fork.cpp
    src/files/posix_file.cpp
    src/files/posix_file_system.cpp
    src/files/posix_sharing.cpp
    src/files/root_directory.cpp
    src/io/engine.cpp
    src/io/portable_engine.cpp
    src/io/transfer.cpp
    src/memory/carving_source.cpp
    src/memory/jemalloc_source.cpp
    src/memory/pages.cpp
    src/memory/sources.cpp
    src/memory/system_source.cpp
    src/pressure/memory_probe.cpp
    src/pressure/pressure_judge.cpp
    src/pressure/pressure_monitor.cpp)

# On Android, merely trying io_uring kills the process.
if(DATACACHE_URING AND NOT ANDROID)
    pkg_check_modules(datacache_liburing QUIET liburing)
    if(datacache_liburing_FOUND)
        datacache_depend(datacache liburing-dev SWITCH DATACACHE_URING PKG_CONFIG liburing)
        target_sources(datacache PRIVATE src/io/uring_engine.cpp)
        set_property(SOURCE src/io/engine.cpp TARGET_DIRECTORY datacache
            APPEND PROPERTY COMPILE_DEFINITIONS DATACACHE_HAS_URING)
    else()
        message(WARNING "liburing was not found, so only the portable I/O engine is built. Install it "
            "(Debian, Ubuntu: apt install liburing-dev), or configure with -DDATACACHE_URING=OFF.")
    endif()
endif()
