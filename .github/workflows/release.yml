name: Release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  binary:
    name: Wheel with the kernels, on ${{ matrix.os }}
    runs-on: ${{ matrix.os }}
    strategy:
      matrix:
        os: [ubuntu-latest, ubuntu-24.04-arm, macos-latest]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      # Its settings are in pyproject.toml.
      - run: |
          pip install "cibuildwheel>=4.4,<5"
          cibuildwheel --output-dir dist
      - uses: actions/upload-artifact@v4
        with:
          name: dist-${{ matrix.os }}
          path: dist

  pure:
    name: Source, and the wheel for all other systems
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - run: |
          pip install build
          XFPCA_KERNELS=0 python -m build
      - name: Try the wheel, away from the checkout
        run: |
          pip install "$(echo dist/*.whl)[plot]"
          cd "$RUNNER_TEMP" && xfpca demo
      - uses: actions/upload-artifact@v4
        with:
          name: dist-pure
          path: dist

  publish:
    if: github.ref_type == 'tag'
    needs: [binary, pure]
    runs-on: ubuntu-latest
    environment: pypi
    permissions:
      id-token: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          pattern: dist-*
          path: dist
          merge-multiple: true
      - uses: pypa/gh-action-pypi-publish@release/v1
