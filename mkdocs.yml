site_name: opp-bench
use_directory_urls: false
exclude_docs: site/
theme:
  name: readthedocs
  highlightjs: false
hooks: [docs/site/hooks.py]
markdown_extensions: [pymdownx.superfences]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/site/docstrings.py]
            members: false
            show_root_toc_entry: false
            show_source: false
            show_bases: false
            docstring_section_style: list
nav:
  - Home: index.md
  - Tutorials: [tutorial.md, tutorial-learning.md, experiments-section.md]
  - How to:
      - experiments.md
      - benchmarks.md
      - datasets.md
      - plugins.md
      - outside.md
      - training.md
      - printing.md
      - plots.md
      - checking.md
      - photographs.md
  - Reference:
      - language.md
      - gallery.md
      - methods.md
      - problems.md
      - verdicts.md
      - results.md
      - cache.md
      - commands.md
      - api.md
      - glossary.md
  - Background: [leaderboard.md, reproduction.md, learned.md, solvers.md, performance.md, architecture.md]
