name: Checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.13"]
    env:
      XFPCA_DATA_DIR: ${{ github.workspace }}/build/mirror
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - uses: actions/cache@v4
        with:
          path: build/mirror
          key: mirror-${{ hashFiles('xfpca/datasets/registry.tsv') }}
          restore-keys: mirror-
      - run: pip install .
      # A file that cannot be fetched fails only the tests that need it.
      - name: Complete the mirror of real files
        continue-on-error: true
        run: |
          mkdir -p "$XFPCA_DATA_DIR"
          python datasets/mirror.py build "$XFPCA_DATA_DIR"
      - run: .ci/run

  other-systems:
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, windows-latest]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
          cache: pip
      - run: pip install ".[test]"
      - run: python -c "import xfpca; xfpca.show_versions()"
      - run: pytest -n auto

  lower-bounds:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: |
          pip install uv
          uv pip install --system --resolution lowest-direct --editable ".[test]"
      - run: pytest -n auto
