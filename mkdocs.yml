# Zensical's settings. Run it as `python -m zensical`, so that it finds the package `manual`.
site_name: ipo
use_directory_urls: false
theme:
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
plugins: [search]
extra_css: [site.css]
markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
  - manual.mathml
validation:
  not_found: warn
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
      - how-to/tune.md
      - how-to/orders.md
      - how-to/month-end.md
      - how-to/committee.md
  - Reference:
      - experiment.md
      - keys.md
      - data.md
      - models.md
      - scenarios.md
      - hedging.md
      - fund.md
      - accounting.md
      - results.md
      - risk.md
      - tuning.md
      - projections.md
      - orders.md
      - commands.md
      - operations.md
      - api.md
      - plugins.md
      - glossary.md
  - Measurements:
      - evidence.md
      - benchmarks.md
