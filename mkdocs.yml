site_name: BrainShape
site_dir: build/manual
use_directory_urls: false  # so that the pages open from a disk
strict: true
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from elsewhere
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            inherited_members: true
            filters: ["!^_"]
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
nav:
  - index.md
  - The main job:
      - tutorials/first-scan.md
      - how-to/check-results.md
      - how-to/cohorts.md
      - tutorials/own-protocol.md
  - Studies:
      - tutorials/study.md
      - how-to/studies.md
  - Python and 3D Slicer:
      - tutorials/python.md
      - tutorials/slicer.md
      - how-to/slicer.md
  - Other tasks:
      - how-to/collections.md
      - how-to/shapes.md
      - how-to/evaluate.md
  - Methods:
      - methods/labelling.md
      - methods/registration.md
      - methods/search.md
      - methods/shapes.md
      - methods/benchmarks.md
  - Reference:
      - reference/commands.md
      - reference/remarks.md
      - reference/python.md
      - reference/files.md
      - reference/development.md
