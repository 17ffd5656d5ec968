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
  - tutorial.md
  - tutorial-learning.md
  - experiments-section.md
  - photographs.md
  - Running: [experiments.md, problems.md, datasets.md, benchmarks.md, cache.md]
  - Methods: [methods.md, language.md, gallery.md, training.md, learned.md, plugins.md, outside.md]
  - Results: [results.md, report.md, verdicts.md, printing.md, plots.md]
  - Findings: [leaderboard.md, fair.md, reproduction.md, differences.md, protocol.md, published.md, performance.md]
  - Reference: [commands.md, api.md, glossary.md, architecture.md]
