name: test
on: [push, pull_request]
jobs:
  ci:
    runs-on: ubuntu-latest
    container: {image: 'debian:12', options: --shm-size=4g}
    steps:
      - uses: actions/checkout@v4
      - run: bash .ci/run
  versions:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix: {postgres: [15, 16, 17, 18, 19]}
    container: {image: 'postgres:${{ matrix.postgres }}', options: --shm-size=4g}
    steps:
      - uses: actions/checkout@v4
      - run: scripts/install-packages make && make test EXTRA_CFLAGS=-Werror
  assertions:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix: {postgres: [15, 18]}
    container: {image: 'postgres:${{ matrix.postgres }}', options: --shm-size=4g}
    steps:
      - uses: actions/checkout@v4
      - run: scripts/install-packages make && make assertions EXTRA_CFLAGS=-Werror
