datacache_add_tests(c cursor_test.cpp interface_test.cpp misuse_test.cpp privacy_test.cpp LIBRARIES datacache::c)
target_compile_definitions(c_tests PRIVATE $<$<TARGET_EXISTS:datacache::cipher>:DATACACHE_HAS_CIPHER>)

# The example, built here too, shows that the header is strict C99.
add_executable(datacache_c_example "${PROJECT_SOURCE_DIR}/examples/c/frames.c")
datacache_configure(datacache_c_example)
target_link_libraries(datacache_c_example PRIVATE datacache::c)
set_target_properties(datacache_c_example PROPERTIES C_STANDARD 99 C_EXTENSIONS OFF LINKER_LANGUAGE CXX)
add_test(NAME "c/the example runs with no disk" COMMAND datacache_c_example "")
set_tests_properties("c/the example runs with no disk" PROPERTIES LABELS c)
