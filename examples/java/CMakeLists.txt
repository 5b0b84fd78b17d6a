cmake_minimum_required(VERSION 3.22)
project(slices LANGUAGES C)

find_package(datacache REQUIRED COMPONENTS c)
find_package(Java 11 REQUIRED COMPONENTS Development)
include(UseJava)

find_jar(JNA_JAR jna)
if(NOT JNA_JAR)
    message(FATAL_ERROR "JNA was not found. Install it (Debian, Ubuntu: apt install libjna-java), or set JNA_JAR.")
endif()

add_jar(slices DataCache.java Slices.java INCLUDE_JARS "${JNA_JAR}")
get_target_property(jar slices JAR_FILE)

enable_testing()
set(run "${Java_JAVA_EXECUTABLE}" -cp "${jar}:${JNA_JAR}" "-Djna.library.path=$<TARGET_FILE_DIR:datacache::c>"
    Slices cache)
add_test(NAME clear COMMAND "${CMAKE_COMMAND}" -E rm -rf cache)
add_test(NAME cold COMMAND ${run})
add_test(NAME warm COMMAND ${run})
set_tests_properties(cold PROPERTIES DEPENDS clear PASS_REGULAR_EXPRESSION "decoded 32, with 0 wrong")
set_tests_properties(warm PROPERTIES DEPENDS cold PASS_REGULAR_EXPRESSION "decoded 0, with 0 wrong")
