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
  - How to plan:
      - command-line.md
      - files.md
      - showing.md
  - Robots and drones:
      - rules.md
      - areas.md
      - surveys.md
      - drones.md
  - Facilities:
      - siting.md
      - streets.md
  - Research:
      - comparing.md
      - own-method.md
      - baselines.md
      - trainers.md
      - learning.md
      - controllers.md
      - rewards.md
      - extending.md
  - Environments:
      - environments.md
      - instances.md
      - coverage.md
      - exploration.md
      - placement.md
      - mapping.md
      - tracking.md
  - Evidence:
      - guarantees.md
      - benchmarks.md
      - paper.md
  - Reference:
      - reference/options.md
      - reference/commands.md
      - reference/python.md
      - reference/inputs.md
      - reference/outputs.md
      - glossary.md
  - Development:
      - contributing.md
      - architecture.md
