site_name: qimpute
site_dir: .venv/site
strict: true
use_directory_urls: false
exclude_docs: "*.py"
theme:
  name: readthedocs
  highlightjs: false  # It would be fetched from another site.
hooks: [docs/site_pages.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            merge_init_into_class: false
            inherited_members: true
            filters: ["!^_"]
            docstring_options: {warnings: false}
markdown_extensions:
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
validation:
  omitted_files: warn
  unrecognized_links: warn
nav:
  - index.md
  - Learn: [tutorial.md, one-cell.md, coming-from.md]
  - Fill: [tables.md, files.md, relations.md, groups-and-time.md, weights-and-quantiles.md, evaluation.md, dask.md]
  - Infer: [multiple-imputation.md, analysis.md, pooling.md]
  - Circuits: [quantum.md, export.md, jobs.md, joint.md, distributions.md, paper.md]
  - Reference: [api.md, commands.md, model-file.md, how-it-works.md, benchmarks.md, contributing.md]
