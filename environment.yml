# The packages come from pyproject.toml, at the versions known to build the book.
name: edumarkets
channels: [conda-forge]
dependencies:
  - python=3.11
  - pip
  - pip:
      - --constraint constraints.txt
      - --editable .[lab]
