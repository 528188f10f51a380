"""Images and label maps. `formats` lists the readers and writers."""
