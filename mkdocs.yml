site_name: multihit
site_dir: output/site
strict: true
hooks: [scripts/reference.py]
theme: { name: readthedocs, highlightjs: false }
use_directory_urls: false
validation: { omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn }
nav:
  - index.md
  - Using it: [choosing.md, stages.md, groups.md, burden.md, forecast.md, exposure.md, checking.md, dose.md, reading.md, fitting.md, coming-from.md, notebooks.md]
  - Models: [multistage.md, radiation.md, repairable.md, diagrams.md, papers.md]
  - Reference: [reference/infer.md, reference/likelihoods.md, reference/methods.md]
  - Inside: [speed.md, adding-a-model.md, architecture.md]
