# project() looks for compilers and make. Nothing is built, so the test needs none of them.
set(CMAKE_MAKE_PROGRAM ${CMAKE_COMMAND} CACHE FILEPATH "")
foreach(language C CXX)
  set(CMAKE_${language}_COMPILER ${CMAKE_COMMAND} CACHE FILEPATH "")
  set(CMAKE_${language}_COMPILER_ID_RUN TRUE CACHE BOOL "")
  set(CMAKE_${language}_COMPILER_FORCED TRUE CACHE BOOL "")
endforeach()
