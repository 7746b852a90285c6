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
      - name: Complete the mirror of real files
        run: |
          pip install .
          python datasets/mirror.py build "$XFPCA_DATA_DIR"
      - run: .ci/run
