# This workflow has not yet been run. The project has been tested on Linux alone.
name: checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0  # test-api compares with earlier releases
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - if: runner.os == 'Windows'
        run: choco install make --no-progress
      - if: runner.os == 'macOS'
        run: brew install libomp  # for LightGBM
      - run: make PYTHON=python lint test
      - run: make PYTHON=python test-full
      - run: make PYTHON=python test-wheel
      - if: runner.os == 'Linux'
        run: make PYTHON=python docs test-api notebooks
