# cmake -DFILES=<text files> -DOUTPUT=<source file> -P embed.cmake: defines page_file() of page_files.hpp.

set(cases "")
foreach(path IN LISTS FILES)
    get_filename_component(name "${path}" NAME)
    file(READ "${path}" text)
    string(APPEND cases "    if (name == \"${name}\") {\n        return R\"embedded(${text})embedded\";\n    }\n")
endforeach()

file(WRITE "${OUTPUT}" "#include \"tools/src/console/page_files.hpp\"

std::string_view datacache::web::page_file(std::string_view name) noexcept {
${cases}    return {};
}
")
