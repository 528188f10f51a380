# Slicer writes <Name>Config.cmake here, for extensions that build on this one. It is not installed.
set(extension_config_included TRUE)
