site_name: ipo
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
plugins: [search]
hooks: [manual/hooks.py]
extra_css: [site.css]
markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Overview: index.md
  - tutorial.md
  - How to:
      - how-to/real-data.md
      - how-to/hedge-ratio.md
      - how-to/benchmark.md
      - how-to/liabilities.md
      - how-to/strategic-review.md
      - how-to/own-rule.md
      - how-to/orders.md
      - how-to/month-end.md
  - Reference:
      - glossary.md
      - experiment.md
      - keys.md
      - data.md
      - fetching.md
      - models.md
      - features.md
      - mean-risk.md
      - overlay.md
      - multistage.md
      - chance.md
      - scenarios.md
      - scenario-files.md
      - beliefs.md
      - plugins.md
      - fund.md
      - hedging.md
      - options.md
      - given-book.md
      - accounting.md
      - results.md
      - tuning.md
      - forecasts.md
      - projections.md
      - risk.md
      - orders.md
      - month-end.md
      - commands.md
      - operations.md
      - api.md
  - Evidence:
      - papers.md
      - estimates.md
      - hedging-evidence.md
      - benchmarks.md
  - Internals:
      - architecture.md
      - solvers.md
      - departures.md
