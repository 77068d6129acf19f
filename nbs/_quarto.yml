# Sphinx builds the site. This file is for nbdev-prepare and nbdev-readme, which have Quarto write
# the README. The script puts ours in its place, whose links and figures work on GitHub.
project:
  type: website
  post-render: python -c "from wbs_lit._book.staging import *; replace_quartos_readme()"

metadata-files: [nbdev.yml]
