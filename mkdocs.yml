# `make docs` builds this.
site_name: svo-streamer
use_directory_urls: false # so that site/index.html also works without a server
theme:
  name: readthedocs

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/scan.md
      - tutorials/survey.md
      - tutorials/streaming.md
  - Guide:
      - drivers.md
      - inputs.md
      - scenes.md
      - surveys.md
      - volumes.md
      - large-models.md
      - viewer.md
      - pictures.md
      - exports.md
      - troubleshooting.md
  - Programming:
      - api.md
      - reference.md
      - plugins.md
  - Internals:
      - format.md
      - architecture.md
      - benchmarks.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - fenced_code
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [!ENV SVO_INSTALLED]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            members_order: source
            filters: ["!^_"]
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
