# `mkdocs serve` shows the manual, and `mkdocs build --strict` writes it to build/site.
site_name: vpp-reserve
site_description: How much reserve a virtual power plant can promise, and at what price
site_dir: build/site
use_directory_urls: false  # so that the pages also open from disk; only the search needs a server
exclude_docs: /tools/
hooks: [docs/tools/outside_links.py]

theme:
  name: readthedocs
  highlightjs: false  # it would be loaded from another host
  navigation_depth: 2
extra_css: [site.css]

markdown_extensions:
  - toc: {permalink: true}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start: index.md
  - Guides:
      - A trader's day: trading-day.md
      - A first run: first-run.md
      - A day of one product, and a pool: day.md
      - Your own feeder: your-own-feeder.md
      - In a notebook: notebook.md
      - For researchers: research.md
      - On a cluster: cluster.md
      - Designing a product: studies.md
      - FCR-D for EV fleets: fcr-d.md
  - Reference:
      - Commands: commands.md
      - Python API: api.md
      - The case format: case-format.md
      - Real devices: portfolio.md
      - Defaults: defaults.md
      - Market products: products.md
      - Networks: networks.md
      - Importing: importing.md
      - Plans: plan.md
      - Bid files: bidding.md
      - Verifying and scheduling: verify.md
      - Real calls: operation.md
      - Results: results.md
      - Warnings: warnings.md
      - Changelog: repository/CHANGELOG.md
  - Explanation:
      - The model: model.md
      - Methods: methods.md
      - History and the backtest: history.md
      - The baseline: baseline.md
      - Glossary: glossary.md
      - Architecture: architecture.md
      - Contributing: repository/CONTRIBUTING.md
  - Evidence: evidence.md
