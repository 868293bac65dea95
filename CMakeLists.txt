cmake_minimum_required(VERSION 3.16)
project(gr-cssense LANGUAGES NONE)

set(CSSENSE_PYTHON "${PYTHON_EXECUTABLE}" CACHE FILEPATH "The Python that has GNU Radio; searched for if empty")
set(GR_PYTHON_DIR "" CACHE STRING "Where the packages go, absolute or within the prefix; asked of that Python if empty")

# The first python3 on the PATH is often not the one that has GNU Radio.
if(NOT CSSENSE_PYTHON)
    string(REPLACE ":" ";" folders "$ENV{CONDA_PREFIX}/bin:$ENV{PATH}:/usr/bin")
    foreach(folder IN LISTS folders)
        execute_process(COMMAND "${folder}/python3" -c "import gnuradio.gr" RESULT_VARIABLE failed ERROR_QUIET)
        if(NOT failed)
            set(CSSENSE_PYTHON "${folder}/python3")
            break()
        endif()
    endforeach()
endif()
if(NOT CSSENSE_PYTHON)
    message(FATAL_ERROR "No Python has GNU Radio. Install GNU Radio 3.10, or name its Python with -DCSSENSE_PYTHON=PATH")
endif()
message(STATUS "Python: ${CSSENSE_PYTHON}")

set(helper "${PROJECT_SOURCE_DIR}/cmake/inspect_python.py")
execute_process(COMMAND "${CSSENSE_PYTHON}" "${helper}" missing
    OUTPUT_VARIABLE report RESULT_VARIABLE failed OUTPUT_STRIP_TRAILING_WHITESPACE)
if(failed)
    message(FATAL_ERROR "${CSSENSE_PYTHON} cannot run gr-cssense. ${report}")
elseif(report)
    message(STATUS "${report}")
endif()

set(CSSENSE_PYTHON_DIR "${GR_PYTHON_DIR}")
if(NOT CSSENSE_PYTHON_DIR)
    execute_process(COMMAND "${CSSENSE_PYTHON}" "${helper}" folder "${CMAKE_INSTALL_PREFIX}"
        OUTPUT_VARIABLE CSSENSE_PYTHON_DIR OUTPUT_STRIP_TRAILING_WHITESPACE)
endif()

configure_file(apps/cssense.in cssense @ONLY)
configure_file(cmake/finish.cmake.in finish.cmake @ONLY)
install(PROGRAMS "${PROJECT_BINARY_DIR}/cssense" DESTINATION bin)
install(DIRECTORY python/cssense python/gnuradio DESTINATION "${CSSENSE_PYTHON_DIR}" PATTERN __pycache__ EXCLUDE)
install(DIRECTORY grc/ DESTINATION share/gnuradio/grc/blocks)
install(DIRECTORY apps DESTINATION share/gr-cssense FILES_MATCHING PATTERN "*.grc")
install(DIRECTORY examples DESTINATION share/gr-cssense)
install(DIRECTORY tests/vectors DESTINATION share/gr-cssense/tests)
install(SCRIPT "${PROJECT_BINARY_DIR}/finish.cmake")

add_custom_target(uninstall COMMAND "${CMAKE_COMMAND}" "-DMANIFEST=${PROJECT_BINARY_DIR}/install_manifest.txt"
    -P "${PROJECT_SOURCE_DIR}/cmake/uninstall.cmake")

enable_testing()
add_test(NAME qa_vectors COMMAND "${CSSENSE_PYTHON}" -B "${PROJECT_SOURCE_DIR}/tests/qa_vectors.py")
set_tests_properties(qa_vectors PROPERTIES ENVIRONMENT "PYTHONPATH=${PROJECT_SOURCE_DIR}/python:$ENV{PYTHONPATH}" TIMEOUT 120)
