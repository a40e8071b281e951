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
  - joint.md
  - selection.md
  - flexibility.md
  - dependence.md
  - families.md
  - results.md
  - questions.md
  - checks.md
  - lags.md
  - uncertainty.md
  - distributions.md
  - data.md
  - saving.md
  - mgcv.md
  - mboost.md
  - method.md
  - accuracy.md
  - performance.md
  - api.md
  - architecture.md
