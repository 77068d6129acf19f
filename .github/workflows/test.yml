name: Test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.14"]
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          cache: pip
          cache-dependency-path: settings.ini
      - run: make run
      - run: make pandoc test

  oldest:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: make oldest

  readme:
    runs-on: ubuntu-latest
    timeout-minutes: 10
    strategy:
      fail-fast: false
      matrix:
        include:
          - { python: "3.11", options: "--constraint floors.txt" }
          - { python: "3.14", options: "" }
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: make --silent floors > floors.txt
      - run: python -m pip install ${{ matrix.options }} .
      - name: Run the README's example, away from the clone
        run: |
          awk '/^```/ { inside = /python/; next } inside' README.md > "$RUNNER_TEMP/example.py"
          cd "$RUNNER_TEMP"
          python example.py | tee printed.txt
          grep -F "[1899]" printed.txt
