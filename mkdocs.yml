site_name: gamboost
strict: true
theme:
  name: material
  font: false
exclude_docs: "*.py"
validation:
  anchors: warn
markdown_extensions:
  - tables
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            heading_level: 3
            filters: ["!^_"]
nav:
  - index.md
  - formulas.md
  - families.md
  - results.md
  - boosting.md
  - series.md
  - groups.md
  - distributions.md
  - data.md
  - r.md
  - method.md
  - benchmarks.md
  - api.md
  - architecture.md
