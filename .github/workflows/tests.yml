name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  lint:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - uses: astral-sh/setup-uv@v6
        with:
          python-version: "3.11"
      - run: make lint docs
      - run: .ci/wheels

  test:
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-24.04, windows-2022, macos-15]
    runs-on: ${{ matrix.system }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: astral-sh/setup-uv@v6
        with:
          python-version: "3.12"
      - run: uv sync --extra dev

      - name: Install a virtual screen
        if: runner.os == 'Linux'
        run: |
          sudo apt-get update
          sudo apt-get install -y xvfb xdotool libgl1 libgl1-mesa-dri libglx-mesa0

      - name: Register Intel's runtime, as an administrator must
        if: runner.os == 'Windows'
        run: reg add HKLM\SOFTWARE\Khronos\OpenCL\Vendors /v "$PWD\.venv\Library\bin\intelocl64.dll" /t REG_DWORD /d 0

      - run: uv run svo devices --check
      - run: uv run --extra dev pytest -n auto
