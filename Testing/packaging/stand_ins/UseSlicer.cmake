# Stand-ins for Slicer's CMake/SlicerMacroBuildScriptedModule.cmake and SlicerMacroPythonTesting.cmake.
option(BUILD_TESTING "Register the tests" ON)
enable_testing()

function(slicerMacroBuildScriptedModule)
  cmake_parse_arguments(MODULE "WITH_GENERIC_TESTS" NAME "SCRIPTS;RESOURCES" ${ARGN})
  if(MODULE_UNPARSED_ARGUMENTS OR NOT MODULE_NAME OR NOT MODULE_SCRIPTS)
    message(FATAL_ERROR "Bad arguments to slicerMacroBuildScriptedModule: ${ARGN}")
  endif()
  add_custom_target(Copy${MODULE_NAME}PythonScriptFiles)  # so a name can be used only once
  foreach(file IN LISTS MODULE_SCRIPTS MODULE_RESOURCES)
    # A file is installed under the path that it was given by, which must therefore be relative and lead down.
    if(IS_ABSOLUTE "${file}" OR file MATCHES "\\.\\./" OR NOT EXISTS "${CMAKE_CURRENT_SOURCE_DIR}/${file}")
      message(FATAL_ERROR "${MODULE_NAME} has no file ${file}")
    endif()
    if(file IN_LIST MODULE_SCRIPTS AND NOT file MATCHES "\\.py$")
      message(FATAL_ERROR "Slicer would add .py to the script ${file}")
    endif()
    get_filename_component(folder "${file}" DIRECTORY)
    install(FILES "${file}" DESTINATION "${Slicer_INSTALL_QTSCRIPTEDMODULES_LIB_DIR}/${folder}")
  endforeach()
endfunction()

function(slicer_add_python_unittest)
  cmake_parse_arguments(TEST "" SCRIPT "" ${ARGN})
  if(TEST_UNPARSED_ARGUMENTS OR NOT EXISTS "${CMAKE_CURRENT_SOURCE_DIR}/${TEST_SCRIPT}")
    message(FATAL_ERROR "Bad arguments to slicer_add_python_unittest: ${ARGN}")
  endif()
  get_filename_component(name ${TEST_SCRIPT} NAME_WE)
  add_test(NAME py_${name} COMMAND Slicer --python-script ${TEST_SCRIPT})  # listed, never run
endfunction()
