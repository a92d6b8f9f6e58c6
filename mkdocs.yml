site_name: marls
site_description: Plan and learn for teams whose work overlaps, with proof of how good the plan is
site_dir: out/site
use_directory_urls: false  # so that the site also opens from the disk
strict: true
hooks: [tools/site_hooks.py]

theme:
  name: material
  font: false  # the site fetches nothing from other hosts
  features: [content.code.copy, navigation.sections, navigation.footer]
extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

validation:
  links:
    absolute_links: warn
    anchors: warn
    unrecognized_links: warn

nav:
  - Home: index.md
  - Tutorials:
      - Benchmark a learner: tutorials/researcher.md
      - Robots and drones: tutorials/robots.md
      - Sites for facilities: tutorials/analyst.md
  - Planning:
      - command-line.md
      - Coverage: coverage.md
      - Exploration: exploration.md
      - Mapping and tracking: hidden-state.md
      - Placement: placement.md
      - Capacities and costs: siting.md
      - surveys.md
      - rules.md
      - areas.md
      - showing.md
      - drones.md
  - Inputs:
      - files.md
      - gis.md
      - streets.md
      - rewards.md
  - Learning and research:
      - environments.md
      - instances.md
      - comparing.md
      - learning.md
      - marginal-ppo.md
      - baselines.md
      - trainers.md
      - demonstrations.md
  - Evidence:
      - guarantees.md
      - benchmarks.md
      - paper.md
  - Reference:
      - reference/options.md
      - reference/commands.md
      - reference/python.md
      - glossary.md
      - limits.md
      - formats.md
  - Development:
      - contributing.md
      - extending.md
      - architecture.md
