# Drives the viewer with wheel and key events, and compares the pixels that it paints.
cmake_minimum_required(VERSION 3.22)

file(REMOVE_RECURSE phantom cache screenshot.png)
execute_process(COMMAND "${DATACACHE}" phantom phantom --slices 80 --size 256 COMMAND_ERROR_IS_FATAL ANY)

# The phantom's 10 MiB, and as much again for its volume, do not fit in the budget.
function(view)
    list(JOIN ARGN " " script)
    execute_process(COMMAND "${VIEWER}" phantom --cache cache --memory 8M --script "${script}"
        OUTPUT_VARIABLE output COMMAND_ERROR_IS_FATAL ANY)
    message(STATUS "${output}")
    set(output "${output}" PARENT_SCOPE)
endfunction()

# expect(LABEL INDEX INDEX INDEX): the panes were at these indexes. In any run, a pane has the same pixels
# whenever it is at the same index, and other pixels at any other.
function(expect label)
    if(NOT output MATCHES "${label}: ${ARGV1}=([0-9]+) ${ARGV2}=([0-9]+) ${ARGV3}=([0-9]+)\n")
        message(FATAL_ERROR "At '${label}', the panes were not at ${ARGN}.")
    endif()
    foreach(pane 1 2 3)
        set(place "${pane}_${ARGV${pane}}")
        set(pixels "${CMAKE_MATCH_${pane}}")
        if(DEFINED pixels_at_${place} AND NOT pixels_at_${place} STREQUAL pixels)
            message(FATAL_ERROR "At '${label}', pane ${pane} of 3 differs from when it was last there.")
        elseif(DEFINED place_of_${pixels} AND NOT place_of_${pixels} STREQUAL place)
            message(FATAL_ERROR "At '${label}', pane ${pane} of 3 shows the picture of another place.")
        endif()
        set(pixels_at_${place} "${pixels}" PARENT_SCOPE)
        set(place_of_${pixels} "${place}" PARENT_SCOPE)
    endforeach()
endfunction()

foreach(decoded 80 0)
    # The lines are hidden, since they would change a pane whose picture had not changed.
    view(save=screenshot.png key=L print=start
        wheel=3 print=slices
        point=1 wheel=-20 print=coronal
        point=2 wheel=30 key=Up print=sagittal
        wheel=-31 point=1 wheel=20 point=0 wheel=-3 print=back
        key=Space until=43 key=Space print=cine
        wheel=1000 print=end
        key=Space until=2 key=Space print=wrapped
        key=Home wheel=2 print=home)
    expect(start 40 128 128)
    expect(slices 43 128 128)
    expect(coronal 43 108 128)
    expect(sagittal 43 108 159)
    expect(back 40 128 128)
    expect(cine 43 128 128)
    expect(end 79 128 128)
    expect(wrapped 2 128 128)
    expect(home 2 128 128)
    if(NOT output MATCHES "Decoded ${decoded} slices")
        message(FATAL_ERROR "It should have decoded ${decoded} slices.")
    endif()
endforeach()

file(READ screenshot.png signature LIMIT 4 HEX)
if(NOT signature STREQUAL "89504e47")
    message(FATAL_ERROR "The screenshot is not a PNG file.")
endif()
