site_name: jaxsynth
theme:
  name: material
  font: false
exclude_docs: |
  *.py
  __pycache__
markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.snippets:
      check_paths: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: { warnings: false }
            filters: ["!^_"]
            heading_level: 3
            merge_init_into_class: true
            show_bases: false
            show_if_no_docstring: true
            show_root_heading: true
            show_source: false
            separate_signature: true
            show_root_full_path: false
nav:
  - index.md
  - tutorial.md
  - Guide:
      - conventions.md
      - gain.md
      - ranges.md
      - feeds.md
      - polarization.md
      - hardware.md
      - errors.md
      - layouts.md
      - gradients.md
  - Reference:
      - methods.md
      - spec.md
      - files.md
      - limits.md
      - api.md
  - Background:
      - gallery.md
      - performance.md
      - architecture.md
