"""Reading a map, such as a PET image, within a scan's labels."""
