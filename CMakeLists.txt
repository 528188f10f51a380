cmake_minimum_required(VERSION 3.20...3.28 FATAL_ERROR)

project(BrainShape)

#-----------------------------------------------------------------------------
# The catalogue's checks and Utilities/package.py read these lines as text, so they hold no variables.
set(EXTENSION_HOMEPAGE "https://unpublished.invalid/SlicerBrainShape")
set(EXTENSION_CONTRIBUTORS "The BrainShape project")
set(EXTENSION_DESCRIPTION "Finds the brain MRIs in your collection that are most like a new scan, and labels the scan from them, on a CPU.")
set(EXTENSION_ICONURL "https://unpublished.invalid/SlicerBrainShape/raw/main/BrainShape.png")
set(EXTENSION_SCREENSHOTURLS "https://unpublished.invalid/SlicerBrainShape/raw/main/docs/pictures/demo.png")
set(EXTENSION_DEPENDS "NA")

#-----------------------------------------------------------------------------
find_package(Slicer REQUIRED)
include(${Slicer_USE_FILE})

#-----------------------------------------------------------------------------
# The library and its manual, which are installed beside the modules.
file(GLOB_RECURSE library_files CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} brainshape/* docs/*)
list(FILTER library_files EXCLUDE REGEX "/(__pycache__|\\.)")
set(library_scripts ${library_files})
list(FILTER library_scripts INCLUDE REGEX "\\.py$")
list(FILTER library_files EXCLUDE REGEX "\\.py$")
slicerMacroBuildScriptedModule(
  NAME BrainShapeLibrary
  SCRIPTS ${library_scripts}
  RESOURCES ${library_files} LICENSE.txt
  )

#-----------------------------------------------------------------------------
# Extension modules
add_subdirectory(AttributeMatch)
add_subdirectory(BrainShapeSearch)
add_subdirectory(GeodesicFlow)
add_subdirectory(GISWarp)
## NEXT_MODULE

#-----------------------------------------------------------------------------
include(${Slicer_EXTENSION_GENERATE_CONFIG})
include(${Slicer_EXTENSION_CPACK})
